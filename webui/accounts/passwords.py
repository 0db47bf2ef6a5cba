"""Argon2id hashes, made one at a time so that a flood of logins cannot use up a small Pi's memory."""

import threading
import unicodedata
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from hal.errors import BadInput
from webui.errors import TryLater

T = TypeVar("T")

MIN_LENGTH = 10
MAX_LENGTH = 256

_hasher = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
_hashing = ThreadPoolExecutor(1)  # not a lock: malloc would keep the 19 MiB for each thread that has hashed
_queue = threading.BoundedSemaphore(4)  # fewer than the server's threads, which leaves some for other pages


def hash_password(password: str) -> str:
    if not MIN_LENGTH <= len(password) <= MAX_LENGTH:
        raise BadInput(f"a password has {MIN_LENGTH} to {MAX_LENGTH} characters; a few words will do")
    return _in_turn(_hasher.hash, _as_bytes(password))


def matches(hashed: str | None, password: str) -> bool:
    """With no hash it takes as long as with one, so that the time does not tell which names exist."""
    if hashed is None:
        _in_turn(_hasher.hash, _as_bytes(password))
        return False
    try:
        return _in_turn(_hasher.verify, hashed, _as_bytes(password))
    except VerificationError:
        return False


def _as_bytes(password: str) -> bytes:
    # Phones and desktops compose accented letters differently.
    return unicodedata.normalize("NFKC", password[: MAX_LENGTH + 1]).encode(errors="surrogatepass")


def _in_turn(work: Callable[..., T], *arguments: object) -> T:
    if not _queue.acquire(blocking=False):
        raise TryLater("too many people are logging in at once; try again in a moment", 2)
    try:
        return _hashing.submit(work, *arguments).result()
    finally:
        _queue.release()
