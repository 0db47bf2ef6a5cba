"""Argon2id hashes, made one at a time so that a flood of logins cannot use up a small Pi's memory."""

import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from hal.errors import BadInput
from webui.errors import TryLater

MIN_LENGTH = 10
MAX_LENGTH = 256

_hasher = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
_hashing = threading.Lock()
_queue = threading.BoundedSemaphore(4)  # fewer than the server's threads, which leaves some for other pages


def hash_password(password: str) -> str:
    if not MIN_LENGTH <= len(password) <= MAX_LENGTH:
        raise BadInput(f"a password has {MIN_LENGTH} to {MAX_LENGTH} characters; a few words will do")
    with _turn():
        return _hasher.hash(_as_bytes(password))


def matches(hashed: str | None, password: str) -> bool:
    """With no hash it takes as long as with one, so that the time does not tell which names exist."""
    with _turn():
        if hashed is None:
            _hasher.hash(_as_bytes(password))
            return False
        try:
            return _hasher.verify(hashed, _as_bytes(password))
        except VerificationError:
            return False


def _as_bytes(password: str) -> bytes:
    # Phones and desktops compose accented letters differently.
    return unicodedata.normalize("NFKC", password[: MAX_LENGTH + 1]).encode(errors="surrogatepass")


@contextmanager
def _turn() -> Iterator[None]:
    if not _queue.acquire(blocking=False):
        raise TryLater("too many people are logging in at once; try again in a moment", 2)
    try:
        with _hashing:
            yield
    finally:
        _queue.release()
