"""A reader's lines, whose edges the kernel timestamps and queues behind one file descriptor."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from struct import Struct
from typing import Literal

from hal.errors import LinkError
from hal.protocols.edges import Edge

Trigger = Literal["falling", "both"]

QUEUE_EDGES = 1024  # the most that the kernel will hold for one request
RISING, FALLING = 1, 2
EVENT = Struct("=QIII28x")
"""The kernel's `gpio_v2_line_event`: timestamp, RISING or FALLING, line offset, sequence number."""
QUEUE_BYTES = QUEUE_EDGES * EVENT.size


class EdgeRequest(ABC):
    def __init__(self, fd: int, offsets: Sequence[int]) -> None:
        os.set_blocking(fd, False)
        self.fd = fd
        self._lines = {offset: line for line, offset in enumerate(offsets)}

    def read(self) -> list[Edge]:
        """All the edges that are waiting. gpiod's own call blocks on an empty queue, so it is not used."""
        try:
            events = os.read(self.fd, QUEUE_BYTES)
        except BlockingIOError:
            return []
        except OSError as error:
            raise LinkError(f"the GPIO chip went away: {error.strerror}") from error
        if not events:
            raise LinkError("the GPIO chip went away")
        return [
            Edge(at_ns, seqno, self._lines[offset], kind == RISING)
            for at_ns, kind, offset, seqno in EVENT.iter_unpack(events)
        ]

    @abstractmethod
    def levels(self) -> list[bool]:
        """Whether each line is high now."""

    @abstractmethod
    def close(self) -> None: ...
