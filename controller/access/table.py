"""A mapping that can grow, be copied and be freed without a pause.

One dict of 250,000 keys takes many milliseconds to resize, copy or free, and a card would wait for it.
A table spreads its keys over many small dicts, so that each such step is short.
"""

from collections.abc import Iterator, MutableMapping
from itertools import chain
from typing import Any, TypeVar

K = TypeVar("K")
V = TypeVar("V")

SHARDS = 512
SPLIT_ABOVE = 1000


class Table(MutableMapping[K, V]):
    """Keeps the order of insertion only while it is small enough for one dict."""

    __slots__ = ("mask", "shards")

    def __init__(self) -> None:
        self.shards: list[dict[K, V]] = [{}]
        self.mask = 0  # a key lives in shards[hash(key) & mask]

    def __getitem__(self, key: K) -> V:
        return self.shards[hash(key) & self.mask][key]

    def get(self, key: K, default: Any = None) -> V | None:  # type: ignore[override]
        return self.shards[hash(key) & self.mask].get(key, default)

    def __contains__(self, key: object) -> bool:
        return key in self.shards[hash(key) & self.mask]

    def __setitem__(self, key: K, value: V) -> None:
        self.shards[hash(key) & self.mask][key] = value
        self.spread()

    def __delitem__(self, key: K) -> None:
        del self.shards[hash(key) & self.mask][key]

    def __iter__(self) -> Iterator[K]:
        return chain.from_iterable(self.shards)

    def __len__(self) -> int:
        return sum(map(len, self.shards))

    def __bool__(self) -> bool:
        return any(self.shards)

    def __repr__(self) -> str:
        return repr(dict(self))

    def spread(self) -> None:
        """Split the first dict once it is large. Whoever writes to `shards` directly calls this next."""
        if not self.mask and len(self.shards[0]) > SPLIT_ABOVE:
            whole = self.shards[0]
            self.shards, self.mask = [{} for _ in range(SHARDS)], SHARDS - 1
            for key, value in whole.items():
                self.shards[hash(key) & self.mask][key] = value

    def copy_from(self, other: "Table[K, V]") -> Iterator[None]:
        """Become a copy of `other`, a short step at a time."""
        self.shards, self.mask = other.shards.copy(), other.mask
        for number, shard in enumerate(self.shards):
            self.shards[number] = shard.copy()
            yield

    def dismantle(self) -> Iterator[None]:
        """Free everything, a short step at a time."""
        for shard in self.shards:
            shard.clear()
            yield
