"""Edges on a reader's lines."""

from typing import NamedTuple


class Edge(NamedTuple):
    """Edges sort by time."""

    at_ns: int  # the monotonic clock, read by the kernel in the interrupt
    seqno: int  # counts the edges of all the reader's lines, from 1
    line: int  # which of the reader's lines, from 0
    rising: bool
