"""The kernel's side of i2c-dev and spidev, so that the real smbus2 and spidev run down to their system calls.

A library can be preloaded only into a new process, so the tests that use `devices` are in *_cases.py files,
which `run_preloaded` hands to a second pytest. The layouts are those of linux/i2c-dev.h and spi/spidev.h.
"""

import ctypes
import errno
import os
import struct
import subprocess
import sys
from pathlib import Path

import pytest

I2C_FUNCS, I2C_RDWR, I2C_FUNC_I2C, I2C_M_RD = 0x0705, 0x0707, 1, 1
SPI_MESSAGE, SPI_MODE, SPI_BITS, SPI_SPEED = 0, 1, 3, 4
IOC_READ = 2 << 30

PLUGINS = ("-p", "no:cacheprovider", "-p", "pytest_asyncio.plugin", "-p", "pytest_timeout")

OpenHook = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p)
IoctlHook = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_ulong, ctypes.c_void_p)

SYSCALLS = Path(__file__).with_name("syscalls.c")


def library_of(source, folder):
    library = folder / source.with_suffix(".so").name
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    return library


def run_preloaded(cases, tmp_path):
    library = library_of(SYSCALLS, tmp_path)
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            *PLUGINS,
            f"--basetemp={tmp_path / 'c'}",
            cases,
        ],
        env={**os.environ, "LD_PRELOAD": str(library), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def unpack(layout, address):
    return struct.unpack(layout, ctypes.string_at(address, struct.calcsize(layout)))


def put(address, data):
    ctypes.memmove(address, data, len(data))


class Devices:
    def __init__(self):
        self.i2c = {}  # each bus's path, then each address, to an I2cSide
        self.spi = {}  # each device's path to the SpiSides on its wires
        self.spi_settings = {SPI_MODE: 3, SPI_BITS: 8, SPI_SPEED: 125_000_000}  # as another program left them
        self.spi_transfers = set()  # the mode and the speed of each
        self._paths = {}
        self.hooks = {"open_hook": OpenHook(self._open), "ioctl_hook": IoctlHook(self._ioctl)}

    def _open(self, path):
        if path.decode() not in self.i2c | self.spi:
            return -errno.ENOENT
        fd = os.open(os.devnull, os.O_RDWR)
        self._paths[fd] = path.decode()
        return fd

    def _ioctl(self, fd, request, argument):
        path = self._paths.get(fd)
        if path in self.i2c:
            return self._i2c(self.i2c[path], request, argument)
        return self._spi(self.spi[path], request, argument) if path in self.spi else -errno.ENODEV

    def _i2c(self, sides, request, argument):
        if request == I2C_FUNCS:
            put(argument, struct.pack("L", I2C_FUNC_I2C))
            return 0
        if request != I2C_RDWR:
            return -errno.ENOTTY
        messages, count = unpack("PI", argument)
        for number in range(count):
            address, flags, size, buffer = unpack("HHHP", messages + number * struct.calcsize("HHHP"))
            if address not in sides:
                return -errno.ENXIO
            if not flags & I2C_M_RD:
                if not sides[address].write(ctypes.string_at(buffer, size)):
                    return -errno.ENXIO
            elif (data := sides[address].read(size)) is None:
                return -errno.ENXIO
            else:
                put(buffer, data)
        return count

    def _spi(self, sides, request, argument):
        number, size = request & 0xFF, request >> 16 & 0x3FFF
        if number == SPI_MESSAGE:
            sent, received, size, hertz = unpack("QQII", argument)
            self.spi_transfers.add((self.spi_settings[SPI_MODE], hertz or self.spi_settings[SPI_SPEED]))
            miso = int.from_bytes(b"\xff" * size)
            for side in sides:
                miso &= int.from_bytes(side.transfer(ctypes.string_at(sent, size)))
            put(received, miso.to_bytes(size))
            return size
        if request & IOC_READ:
            put(argument, self.spi_settings[number].to_bytes(size, sys.byteorder))
        else:
            self.spi_settings[number] = int.from_bytes(ctypes.string_at(argument, size), sys.byteorder)
        return 0


_kept = []  # a worker thread may be inside a hook when its test ends


def hooked_devices():
    devices = Devices()
    _kept.append(devices)
    for name, hook in devices.hooks.items():
        ctypes.c_void_p.in_dll(ctypes.CDLL(None), name).value = ctypes.cast(hook, ctypes.c_void_p).value
    return devices


@pytest.fixture(name="devices")
def devices_fixture():
    return hooked_devices()
