"""What the manual leaves open. None of it has met a real reader."""

from typing import Literal

STATUS_BYTES = 5  # as in both examples, though the manual lists a frequency field after them
TARGET_MARK = 0x80

SignalForm = Literal["target", "iq"]


def signal_form(status: bytes) -> SignalForm:
    return "target" if status[0] == TARGET_MARK else "iq"


def signal(status: bytes) -> int:
    """A Target's last two status bytes. For the others, the stronger of the Q and I channels, in dB."""
    if signal_form(status) == "target":
        return int.from_bytes(status[3:], signed=True)
    return 2 * max(divmod(status[2], 16))
