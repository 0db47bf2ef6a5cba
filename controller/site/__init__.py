"""The site file, which describes the hardware."""
