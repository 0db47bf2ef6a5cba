"""A simulated NANO-U. `NanoUSim` goes on a serial wire; `I2cSide` and `SpiSide` put a `Module` on a bus."""

from hal.sim.nano_u.links import I2cSide, NanoUSim, SpiSide, wire_control_lines
from hal.sim.nano_u.module import Module, Tag

__all__ = ["I2cSide", "Module", "NanoUSim", "SpiSide", "Tag", "wire_control_lines"]
