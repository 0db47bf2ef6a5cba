"""Takes out what a two-wire RS-485 adapter hears of its own sending."""

# Anything shorter, such as a lone ACK, could as well be the start of a reader's frame.
TELLING_BYTES = 4


class EchoFilter:
    def __init__(self) -> None:
        self.echoes = False
        self.awaited = b""
        self._held = b""

    def sent(self, data: bytes, *, mirrored: bool = False) -> None:
        if self.echoes:
            self.awaited = (self.awaited + data)[-4096:]
        elif not mirrored and len(data) >= TELLING_BYTES:
            self.awaited = data

    def strip(self, data: bytes) -> bytes:
        """`data` without the echo. What may be the start of the echo is held until the rest tells."""
        data, self._held = self._held + data, b""
        before, found, after = data.partition(self.awaited)
        if found:
            self.echoes, self.awaited = True, b""
            return before + after
        # Noise can precede an echo. But where none is known, a reply's last byte must never be held.
        starts = range(max(0, len(data) - len(self.awaited)), len(data)) if self.echoes else (0,)
        for start in starts:
            if self.awaited.startswith(data[start:]):
                self._held = data[start:]
                return data[:start]
        if not self.echoes:
            self.awaited = b""
        return data

    def give_up(self) -> bytes:
        """The exchange is over, so no echo is coming. Returns what was held."""
        if self.awaited:
            self.echoes = False
        held, self._held, self.awaited = self._held, b"", b""
        return held
