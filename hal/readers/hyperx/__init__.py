"""HYPERX microwave readers on a serial link: polled, in interrupt mode, or in the ASCII test mode."""

from hal.readers.hyperx.driver import HyperxReader
from hal.readers.hyperx.scanning import scan
from hal.readers.hyperx.settings import HyperxSettings

__all__ = ["HyperxReader", "HyperxSettings", "scan"]
