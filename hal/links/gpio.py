"""A gpiozero pin factory over the kernel's GPIO character device.

gpiozero's own back ends drive an active-low output active for a moment at start-up, keep threads awake, and
fall back silently from one to the next. This one does none of that.
"""

import asyncio
import errno
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import gpiod
from gpiod.line import Bias, Direction, Drive, Edge, Value
from gpiozero import Factory, Pin, PinInfo

from hal.errors import LinkError
from hal.links.edges import QUEUE_EDGES, EdgeRequest, Trigger

DEVICES = Path("/dev")
PI_LABELS = ("pinctrl-bcm2835", "pinctrl-bcm2711", "pinctrl-rp1")

_SETTLE_SECONDS = 0.002  # for a weak pull to charge a long cable
_CHATTER = timedelta(milliseconds=1)  # changes faster than this stay in the kernel
_BIAS = {"up": Bias.PULL_UP, "down": Bias.PULL_DOWN, "floating": Bias.DISABLED}
_TRIGGER = {"falling": Edge.FALLING, "both": Edge.BOTH}
_VALUE = (Value.INACTIVE, Value.ACTIVE)


def find_chip(wanted: str | None) -> gpiod.Chip:
    """The chip with this label, name or path, or else the Pi's own. Numbers change from kernel to kernel."""
    by_path = wanted is not None and wanted.startswith("/")
    seen = []
    for path in [Path(str(wanted))] if by_path else sorted(DEVICES.glob("gpiochip*")):
        try:
            chip = gpiod.Chip(str(path))
        except OSError as error:
            advice = "; add this user to the gpio group" if isinstance(error, PermissionError) else ""
            seen.append(f"{path} ({error.strerror}{advice})")
            continue
        label = chip.get_info().label
        if by_path or (wanted in (label, path.name) if wanted else label in PI_LABELS):
            return chip
        seen.append(f'{path} ("{label}")')
        chip.close()
    missing = f'GPIO chip "{wanted}"' if wanted else "Raspberry Pi GPIO chip"
    found = f"found {', '.join(seen)}" if seen else "this machine has no GPIO chip at all"
    raise LinkError(
        f"there is no {missing}: {found}. Name the chip in the site file, "
        "or set GPIOZERO_PIN_FACTORY=mock to try things out without pins"
    )


class GpiodFactory(Factory):  # type: ignore[misc]
    def __init__(self, chip: str | None) -> None:
        super().__init__()
        self._chip = find_chip(chip)
        self._pins: dict[int, GpiodPin] = {}

    def pin(self, name: int) -> "GpiodPin":
        if name not in self._pins:
            self._pins[name] = GpiodPin(self, name)
        return self._pins[name]

    def reserve_pins(self, requester: object, *names: object) -> None:
        """The kernel keeps the reservations, for other processes too."""

    def release_pins(self, reserver: object, *names: object) -> None:
        """Closing a pin releases it."""

    def prepare_output(self, number: int, *, rests_high: bool, open_drain: bool) -> None:
        """Say what gpiozero has no words for. The pull outlasts a crash, and holds the pin at rest."""
        pin = self.pin(number)
        pin.bias = "up" if rests_high or open_drain else "down"
        pin.drive = Drive.OPEN_DRAIN if open_drain else Drive.PUSH_PULL

    def edges(self, triggers: Mapping[int, Trigger]) -> EdgeRequest:
        settings = {
            number: gpiod.LineSettings(Direction.INPUT, _TRIGGER[trigger], Bias.PULL_UP)
            for number, trigger in triggers.items()
        }
        return _KernelEdges(self.request(settings), list(triggers))

    def request(self, settings: Mapping[int, gpiod.LineSettings]) -> gpiod.LineRequest:
        pins = " and ".join(f"gpio{number}" for number in settings)
        try:
            return self._chip.request_lines(
                dict(settings.items()), consumer="doorward", event_buffer_size=QUEUE_EDGES
            )
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise LinkError(self._in_use(settings) or f"{pins}: in use") from error
            raise LinkError(f"cannot have {pins} of {self._chip.path}: {error.strerror}") from error
        except ValueError as error:  # how gpiod passes on EINVAL
            raise LinkError(f"{self._chip.path} has no {pins}, or cannot set it up this way") from error

    def _in_use(self, numbers: Mapping[int, object]) -> str:
        return "; ".join(
            f'gpio{line.offset} is in use by "{line.consumer or "the kernel"}"'
            for line in map(self._chip.get_line_info, numbers)
            if line.used
        )

    def ticks(self) -> float:
        return time.monotonic()

    def ticks_diff(self, later: float, earlier: float) -> float:
        return later - earlier

    def close(self) -> None:
        for pin in self._pins.values():
            pin.close()
        self._chip.close()


class _KernelEdges(EdgeRequest):
    def __init__(self, request: gpiod.LineRequest, offsets: list[int]) -> None:
        super().__init__(request.fd, offsets)
        self._request = request
        self._offsets = offsets

    def levels(self) -> list[bool]:
        try:
            return [value is Value.ACTIVE for value in self._request.get_values(self._offsets)]
        except OSError as error:
            raise LinkError(f"the GPIO chip went away: {error.strerror}") from error

    def close(self) -> None:
        if self._request:
            self._request.release()


class GpiodPin(Pin):  # type: ignore[misc]
    """A line is requested only once its whole setting is known, so it never passes through another."""

    def __init__(self, factory: GpiodFactory, number: int) -> None:
        self.bias = "floating"
        self.drive = Drive.PUSH_PULL
        self._factory = factory
        self._number = number
        self._level: bool | None = None  # None for an input
        self._request: gpiod.LineRequest | None = None
        self._watch: tuple[asyncio.AbstractEventLoop, EdgeRequest] | None = None
        self._when_changed: Callable[[float, bool], None] | None = None

    def output_with_state(self, state: bool) -> None:
        self.close()
        self._request = self._factory.request({self._number: self._as_output(state, self.bias)})
        self._level = state

    def _as_output(self, level: bool, bias: str) -> gpiod.LineSettings:
        return gpiod.LineSettings(
            Direction.OUTPUT, bias=_BIAS[bias], drive=self.drive, output_value=_VALUE[level]
        )

    def close(self) -> None:
        if self._watch:
            loop, edges = self._watch
            loop.remove_reader(edges.fd)
        if self._request:
            if self._level is not None:
                # Some kernels stop driving a line that is released. The pull then keeps its level.
                with suppress(OSError):
                    parked = self._as_output(self._level, "up" if self._level else "down")
                    self._request.reconfigure_lines({self._number: parked})
            self._request.release()
        self._request = self._watch = self._when_changed = self._level = None

    def _get_info(self) -> PinInfo:
        name = f"GPIO{self._number}"
        return PinInfo(self._number, name, frozenset({name}), "", 0, 0, frozenset({"gpio"}))

    def _get_function(self) -> str:
        return "input" if self._level is None else "output"

    def _set_function(self, value: str) -> None:
        if value != "input":
            raise LinkError(f"gpio{self._number} can become an output only together with its level")
        self.close()

    def _get_pull(self) -> str:
        return self.bias

    def _set_pull(self, value: str) -> None:
        self.close()
        self.bias = value

    def _get_state(self) -> bool:
        if self._level is not None:
            return self._level
        if self._request is None:
            settings = gpiod.LineSettings(Direction.INPUT, bias=_BIAS[self.bias])
            self._request = self._factory.request({self._number: settings})
            time.sleep(_SETTLE_SECONDS)
        try:
            return self._request.get_value(self._number) is Value.ACTIVE
        except OSError as error:
            raise LinkError(f"cannot read gpio{self._number}: {error.strerror}") from error

    def _set_state(self, value: bool) -> None:
        if self._request is None:
            raise LinkError(f"gpio{self._number} has been released")
        try:
            self._request.set_value(self._number, _VALUE[value])
        except OSError as error:
            raise LinkError(f"cannot set gpio{self._number}: {error.strerror}") from error
        self._level = value

    def _get_when_changed(self) -> Callable[[float, bool], None] | None:
        return self._when_changed

    def _set_when_changed(self, value: Callable[[float, bool], None] | None) -> None:
        self.close()
        if value is None:
            return
        loop = asyncio.get_running_loop()
        settings = gpiod.LineSettings(Direction.INPUT, Edge.BOTH, _BIAS[self.bias], debounce_period=_CHATTER)
        self._request = self._factory.request({self._number: settings})
        edges = _KernelEdges(self._request, [self._number])
        self._watch, self._when_changed = (loop, edges), value
        loop.add_reader(edges.fd, self._deliver, edges, value)

    def _deliver(self, edges: EdgeRequest, when_changed: Callable[[float, bool], None]) -> None:
        try:
            for edge in edges.read():
                when_changed(edge.at_ns / 1e9, edge.rising)
        except LinkError:
            self.close()  # a dead descriptor is always ready, and would spin the loop
            raise
