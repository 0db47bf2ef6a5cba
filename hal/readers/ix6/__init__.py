"""ID Innovations iX6: a long-range reader of EM and HID cards, with two strike drivers and a door sensor."""

from hal.readers.ix6.installer import Ix6Reader
from hal.readers.ix6.search import scan
from hal.readers.ix6.settings import Ix6Settings

__all__ = ["Ix6Reader", "Ix6Settings", "scan"]
