"""Mock pins with switches wired to them."""

from gpiozero.pins.mock import MockFactory, MockPin


class WiredPin(MockPin):  # type: ignore[misc]
    """A closed switch overrules a pull resistor. A plain mock pin forgets it whenever it is set up anew."""

    _grounded = False

    def close_switch(self) -> None:
        self._grounded = True
        self.drive_low()

    def open_switch(self) -> None:
        self._grounded = False
        self.drive_high()

    def drive_high(self) -> None:
        if not self._grounded:
            super().drive_high()


def wired_pins() -> MockFactory:
    return MockFactory(pin_class=WiredPin)
