"""JBUS, which is Modbus RTU under another name: frames in both directions.

A frame is found by its header, length and CRC, never by a pause, because USB adapters deliver bytes in
bursts. Only the four functions that HYPERX readers have are known, and their unasked message.
"""

from collections.abc import Callable
from enum import IntEnum

from msgspec import Struct

from hal.protocols.framing import Damaged, Decoder

BROADCAST = 0
ERROR_FLAG = 0x80
GAP_BYTES = 3.5  # the silence before a request
MAX_DATA_BYTES = 64  # the widest tag length that a status word can announce


class Function(IntEnum):
    READ_WORDS = 0x03
    MESSAGE = 0x04  # sent unasked by a reader in interrupt mode
    WRITE_BIT = 0x05
    WRITE_WORD = 0x06
    WRITE_WORDS = 0x10


class ErrorCode(IntEnum):
    FUNCTION_UNKNOWN = 1
    COMMAND_UNKNOWN = 2
    DATA_INCORRECT = 3
    NOT_READY = 4
    EXECUTION_FAILURE = 8


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def crc(data: bytes) -> int:
    """CRC-16/MODBUS. Over a whole frame, its own CRC included, it is zero."""
    value = 0xFFFF
    for byte in data:
        value = value >> 8 ^ _CRC_TABLE[(value ^ byte) & 0xFF]
    return value


class Frame(Struct, frozen=True):
    address: int
    function: int
    body: bytes

    def encode(self) -> bytes:
        data = bytes((self.address, self.function)) + self.body
        return data + crc(data).to_bytes(2, "little")

    @property
    def code(self) -> int:
        """The command code of a request."""
        return int.from_bytes(self.body[:2])

    @property
    def value(self) -> int:
        """What a request writes, or how many words it is about."""
        return int.from_bytes(self.body[2:4])

    @property
    def data(self) -> bytes:
        """What a reply to a read, or a message, carries."""
        return self.body[1:]

    @property
    def error(self) -> int | None:
        return self.body[0] if self.function & ERROR_FLAG else None

    def answers(self, request: "Frame") -> bool:
        if self.address != request.address or self.function & ~ERROR_FLAG != request.function:
            return False
        if self.error is not None:
            return True
        if self.function == Function.READ_WORDS:
            return self.body[0] == 2 * request.value
        return self.body == request.body[:4]


def _request(address: int, function: Function, code: int, value: int, rest: bytes = b"") -> Frame:
    return Frame(address, function, code.to_bytes(2) + value.to_bytes(2) + rest)


def read_words(address: int, code: int, count: int = 1) -> Frame:
    return _request(address, Function.READ_WORDS, code, count)


def write_bit(address: int, code: int, bit: bool) -> Frame:
    return _request(address, Function.WRITE_BIT, code, 0xFF00 if bit else 0)


def write_word(address: int, code: int, word: int) -> Frame:
    return _request(address, Function.WRITE_WORD, code, word)


def write_words(address: int, code: int, *words: int) -> Frame:
    data = b"".join(word.to_bytes(2) for word in words)
    return _request(address, Function.WRITE_WORDS, code, len(words), bytes((len(data),)) + data)


def counted(address: int, function: Function, data: bytes) -> Frame:
    """A reply to a read, or a message."""
    return Frame(address, function, bytes((len(data),)) + data)


def refusal(request: Frame, error: ErrorCode) -> Frame:
    return Frame(request.address, request.function | ERROR_FLAG, bytes((error,)))


def describe_error(error: int) -> str:
    known = {code.value: code.name.lower().replace("_", " ") for code in ErrorCode}
    return f"JBUS error {error} ({known.get(error, 'not in the manual')})"


Length = Callable[[bytes], int | None]
"""The length of the frame that these bytes begin (a lower bound, if they are few), or None for no frame."""


def reply_length(head: bytes) -> int | None:
    """For what a master hears: replies and messages."""
    if len(head) < 3:
        return 5
    function, count = head[1], head[2]
    if function in (Function.READ_WORDS, Function.MESSAGE):
        return 5 + count if 0 < count <= MAX_DATA_BYTES else None
    if function in (Function.WRITE_BIT, Function.WRITE_WORD, Function.WRITE_WORDS):
        return 8
    return 5 if function ^ ERROR_FLAG in list(Function) else None


def request_length(head: bytes) -> int | None:
    """For what a slave hears. Functions 1 and 2 are framed too, so that it can refuse them."""
    if len(head) < 7 or 1 <= head[1] <= Function.WRITE_WORD:
        return 8
    return 9 + head[6] if head[1] == Function.WRITE_WORDS else None


class FrameDecoder(Decoder[Frame]):
    """Finds the frames in a stream, however it is split and whatever lies between them."""

    def __init__(self, length: Length = reply_length) -> None:
        self._length = length
        self._buffer = b""
        self._blamed = 0  # this much of the buffer has been reported, though a frame may yet start in it

    def feed(self, data: bytes) -> list[Frame | Damaged]:
        found: list[Frame | Damaged] = []
        buffer, start = self._buffer + data, 0
        open_at: int | None = None  # the first place where a frame may still be arriving
        while start < len(buffer):
            length = self._length(buffer[start : start + 7])
            end = start + (length or 0)
            if end > len(buffer):
                # Half a frame may never be finished, so it must not hide a whole one behind it.
                open_at = start if open_at is None else open_at
            elif length and not crc(buffer[start:end]):
                found += self._blame(start, "noise")
                found.append(Frame(buffer[start], buffer[start + 1], buffer[start + 2 : end - 2]))
                buffer, start, open_at, self._blamed = buffer[end:], 0, None, 0
                continue
            elif length and end == len(buffer) and start >= self._blamed and not self._is_news(open_at):
                found += self._blame(end, "checksum")
            start += 1
        junk = len(buffer) if open_at is None else open_at
        found += self._blame(junk, "noise")
        self._buffer = buffer[junk:]
        self._blamed -= junk
        return found

    def _is_news(self, start: int | None) -> bool:
        return start is not None and start >= self._blamed

    def _blame(self, end: int, reason: str) -> list[Damaged]:
        count, self._blamed = end - self._blamed, max(end, self._blamed)
        return [Damaged(reason, f"{count} bytes")] if count > 0 else []
