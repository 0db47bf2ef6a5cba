"""What every serial protocol's decoder looks like to the bus."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

from msgspec import Struct

F = TypeVar("F")


class Damaged(Struct, frozen=True):
    """Bytes that are no frame of the protocol."""

    reason: str  # noise, checksum, truncated, parity, ...
    detail: str = ""


class Decoder(ABC, Generic[F]):
    """Turns the bytes that readers send into frames, however those bytes are split."""

    @abstractmethod
    def feed(self, data: bytes) -> Sequence[F | Damaged]: ...

    def expect(self, request: bytes | None) -> None:
        """`request` has just been sent; or, with None, its reply is no longer awaited."""
