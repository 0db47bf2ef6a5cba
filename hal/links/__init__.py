"""The only code that touches a device file."""
