"""The tags that a long-range reader has seen lately, which it does not keep track of itself."""

from collections.abc import Hashable


class Sightings:
    MOST = 256

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._seen: dict[Hashable, float] = {}  # oldest first

    def __len__(self) -> int:
        """How many were in the field at the last sighting."""
        return len(self._seen)

    def note(self, tag: Hashable, at: float) -> bool:
        """Whether `tag` is new to the field."""
        seen = self._seen
        while seen and (at - seen[oldest := next(iter(seen))] > self._seconds or len(seen) >= self.MOST):
            del seen[oldest]
        new = seen.pop(tag, None) is None
        seen[tag] = at
        return new
