"""The reader types that a site file can name. A driver is imported only by a site that uses it."""

from pkgutil import resolve_name
from typing import Any

from hal.readers.contract import Reader

DRIVERS = {
    "ix6": "hal.readers.ix6:Ix6Reader",
    "hyperx": "hal.readers.hyperx:HyperxReader",
    "upass": "hal.readers.upass:UpassReader",
    "nano-u": "hal.readers.nano_u:NanoUReader",
    "wiegand": "hal.readers.wiegand:WiegandReader",
    "iso2": "hal.readers.iso2:Iso2Reader",
    "onewire": "hal.readers.onewire:OneWireReader",
    "osdp": "hal.readers.osdp:OsdpReader",
}


def driver(reader_type: str) -> type[Reader[Any]]:
    found: type[Reader[Any]] = resolve_name(DRIVERS[reader_type])
    return found
