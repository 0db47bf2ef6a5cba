"""OSDP readers, through libosdp. Only session.py imports it, and only once such a reader is set up."""

from hal.readers.osdp.driver import OsdpReader
from hal.readers.osdp.search import scan
from hal.readers.osdp.settings import OsdpSettings

__all__ = ["OsdpReader", "OsdpSettings", "scan"]
