"""What an admin can ask of a controller, shared by the command line, the web UI and MQTT."""
