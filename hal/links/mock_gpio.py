"""Edge requests on gpiozero's mock pins. They queue the kernel's own records behind a real descriptor."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from weakref import WeakKeyDictionary

from gpiozero import Device
from gpiozero.pins.mock import MockFactory, MockPin

from hal.errors import LinkError
from hal.links.edges import EVENT, FALLING, QUEUE_BYTES, RISING, EdgeRequest, Trigger
from hal.protocols.edges import Edge

Change = tuple[int, int, bool]
"""Monotonic nanoseconds, a pin's number, and whether it goes high."""

_requests: "WeakKeyDictionary[MockPin, MockEdges]" = WeakKeyDictionary()


def mock_factory() -> MockFactory:
    """The program's mock factory if it has one, so that whoever made it can drive and watch the pins."""
    return Device.pin_factory if isinstance(Device.pin_factory, MockFactory) else MockFactory()


def request_on(pin: MockPin) -> "MockEdges | None":
    """For the far side of the wire: whoever listens for edges on `pin`."""
    return _requests.get(pin)


class MockEdges(EdgeRequest):
    """Takes edges from the pins' `drive_low` and `drive_high`, or with exact times from `inject`."""

    def __init__(self, factory: MockFactory, triggers: Mapping[int, Trigger]) -> None:
        self._pins = {number: factory.pin(number) for number in triggers}
        for number, pin in self._pins.items():
            if pin in _requests or pin.function != "input":
                raise LinkError(f'gpio{number} is in use by "doorward"')
        fd, self._far_end = os.pipe()
        super().__init__(fd, list(triggers))
        self._triggers = triggers
        self._lock = threading.Lock()
        self._seqno = 0
        self._callbacks: list[Callable[[float, bool], None]] = []  # gpiozero holds them weakly
        for number, pin in self._pins.items():
            pin.pull = "up"
            self._callbacks.append(partial(self._driven, number))
            pin.when_changed = self._callbacks[-1]
            _requests[pin] = self

    def _driven(self, number: int, ticks: float, high: bool) -> None:
        self.inject([(time.monotonic_ns(), number, high)])

    def inject(self, changes: Iterable[Change]) -> None:
        """Queue changes from any thread. Like the kernel, a full queue drops its oldest edges."""
        with self._lock:
            if not self._pins:
                return
            events = []
            for at_ns, number, high in changes:
                if number in self._triggers and (not high or self._triggers[number] == "both"):
                    self._seqno += 1
                    events.append(EVENT.pack(at_ns, RISING if high else FALLING, number, self._seqno))
            # Only an empty pipe is sure to have room for a full queue.
            with suppress(BlockingIOError):
                events.insert(0, os.read(self.fd, QUEUE_BYTES))
            os.write(self._far_end, b"".join(events)[-QUEUE_BYTES:])

    def read(self) -> list[Edge]:
        with self._lock:
            return super().read()

    def levels(self) -> list[bool]:
        return [bool(pin.state) for pin in self._pins.values()]

    def close(self) -> None:
        with self._lock:
            if self._pins:
                os.close(self._far_end)
                os.close(self.fd)
            for pin in self._pins.values():
                pin.when_changed = None
                del _requests[pin]
            self._pins = {}
