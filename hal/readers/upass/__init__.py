"""Nedap uPASS Reach, Access and Target, on a serial port or over TCP."""

from hal.readers.upass.driver import UpassReader
from hal.readers.upass.scanning import scan
from hal.readers.upass.settings import UpassSettings

__all__ = ["UpassReader", "UpassSettings", "scan"]
