"""The web UI's own kind of refusal."""

from hal.errors import DoorwardError


class TryLater(DoorwardError):
    def __init__(self, message: str, seconds: int) -> None:
        super().__init__(message)
        self.seconds = seconds
