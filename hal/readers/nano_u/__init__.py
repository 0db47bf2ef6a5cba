"""The Netronix NANO-U on UART, RS-485, I2C or SPI. Start with driver.py."""

from hal.readers.nano_u.reader import NanoUReader
from hal.readers.nano_u.scanning import scan
from hal.readers.nano_u.settings import NanoUSettings

__all__ = ["NanoUReader", "NanoUSettings", "scan"]
