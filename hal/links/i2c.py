"""An I2C bus, as plain reads and writes. Every call blocks."""

import errno

from smbus2 import SMBus, i2c_msg

from hal.errors import LinkError, NoReply

# What adapters report for a device that does not acknowledge, or that stretches the clock for too long.
_SILENCE = {errno.ENXIO, errno.EREMOTEIO, errno.EIO, errno.ETIMEDOUT, errno.EAGAIN}


class I2cBus:
    """Opened on first use, and again after a fault."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._bus = SMBus()

    def write(self, address: int, data: bytes) -> None:
        self._transfer(i2c_msg.write(address, data))

    def read(self, address: int, count: int) -> bytes:
        message = i2c_msg.read(address, count)
        self._transfer(message)
        return bytes(message)

    def close(self) -> None:
        self._bus.close()

    def _transfer(self, message: i2c_msg) -> None:
        try:
            if self._bus.fd is None:
                self._bus.open(self.path)
            self._bus.i2c_rdwr(message)
        except OSError as error:
            if error.errno in _SILENCE:
                raise NoReply(f"nothing answers at address 0x{message.addr:02X} on {self.path}") from error
            self.close()
            raise LinkError(f"cannot use {self.path} as an I2C bus: {error.strerror}") from error
