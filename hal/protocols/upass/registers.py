"""The control registers, and what their values mean."""

from enum import IntEnum, IntFlag

from hal.errors import BadInput

TENTHS = 10
BAUDS = (1200, 2400, 9600, 19200, 38400, 57600, 115200)
REGIONS = (
    "ETSI", "FCC", "Brazil", "China, Singapore, Thailand", "Australia", "Israel", "Japan (950 MHz)", "Korea",
    "New Zealand", "Japan", "Malaysia", "Taiwan", "Vietnam", "Philippines", "Russia", "Russia (866.9 MHz)",
)  # fmt: skip
AUTOMATIC_Q = 0x80


class Register(IntEnum):
    OUTPUT_POWER = 0x41
    DETECTION_FLAGS = 0x80
    MAIN_FREQUENCY = 0x81
    AUX_FREQUENCY = 0x82
    Q_VALUE = 0x83
    Q_MAX = 0x85
    COMMUNICATION_FLAGS = 0x86
    RF_OFF_TIME = 0x88
    FREQUENCY_REGION = 0x89
    SQUELCH = 0x8A
    TAG_HOLD_TIME = 0x8B
    BAUD_RATE = 0x8C
    VEHICLE_HOLD_TIME = 0x8D

    @property
    def width(self) -> int:
        return 2 if self in (Register.MAIN_FREQUENCY, Register.AUX_FREQUENCY, Register.RF_OFF_TIME) else 1

    def encode(self, value: int) -> bytes:
        """The parameters that set it."""
        if self is Register.FREQUENCY_REGION:
            raise BadInput("the frequency region is set at the factory and cannot be changed")
        most = {Register.Q_MAX: 15, Register.BAUD_RATE: len(BAUDS) - 1}.get(self, 256**self.width - 1)
        if not 0 <= value <= most:
            raise BadInput(f"register {self:02X} ({self.name.lower()}) takes 0 to {most}, not {value}")
        return bytes((self,)) + value.to_bytes(self.width)

    def decode(self, data: bytes) -> int:
        """Its value in a reply, which the manual lets name the register or not."""
        if len(data) > self.width and data[0] == self:
            return int.from_bytes(data[1 : 1 + self.width])
        if len(data) != self.width:
            raise ValueError("not this register")
        return int.from_bytes(data)

    def meaning(self, value: int) -> str:
        match self:
            case Register.OUTPUT_POWER:
                return f"{6 * (value >> 3) + (value & 7)} dB weaker"
            case Register.DETECTION_FLAGS | Register.COMMUNICATION_FLAGS:
                flags = Detection if self is Register.DETECTION_FLAGS else Communication
                return ", ".join(flag_names(flags(value))) or "none"
            case Register.MAIN_FREQUENCY | Register.AUX_FREQUENCY:
                return f"{value / TENTHS} MHz"
            case Register.Q_VALUE | Register.Q_MAX:
                return f"{2 ** (value & 15)} time slots{', automatic' * bool(value & AUTOMATIC_Q)}"
            case Register.RF_OFF_TIME:
                return f"{value} ms"
            case Register.FREQUENCY_REGION:
                return dict(enumerate(REGIONS)).get(value, "unknown")
            case Register.SQUELCH:
                return f"only signals above {value}" if value else "off"
            case Register.BAUD_RATE:
                return f"{dict(enumerate(BAUDS)).get(value, 'unknown')} baud"
            case _:
                return f"{value / TENTHS} s"


class Detection(IntFlag):
    AUX = 0x01
    USE_SELECT = 0x02
    RANDOM_OFF = 0x08
    POWER_ON = 0x10
    RUN = 0x20
    HOP = 0x40
    ALWAYS_ON = 0x80


class Communication(IntFlag):
    SERIAL_EVENTS = 0x01
    FAST_REPEAT = 0x02
    NO_HOLD_TIME_REPEAT = 0x10
    VEHICLE_OUTPUT = 0x20
    RELAY_ON_ANY_TAG = 0x80


def flag_names(flags: IntFlag) -> list[str]:
    return [name.lower() for name, flag in type(flags).__members__.items() if flag & flags]
