"""The appliance: rules, data, the service and the command line."""
