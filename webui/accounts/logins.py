"""Logins are kept on the controller, so that they expire and can be ended from anywhere."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from webui.accounts.admins import key_of
from webui.accounts.database import AccountDatabase, AccountsUnavailable, digest
from webui.accounts.roles import Role

IDLE_SECONDS = 2 * 3600
LIFE_SECONDS = 12 * 3600
SEEN_SECONDS = 300  # how stale "last seen" may be: each update is a write to the SD card

# A login that started in the future means that the clock went back, and its age is unknown.
_CURRENT = f"started BETWEEN :now - {LIFE_SECONDS} AND :now + {SEEN_SECONDS} AND seen > :now - {IDLE_SECONDS}"
_SELECT = (
    f"SELECT id, name, role, address, started, seen FROM logins JOIN admins ON key = admin WHERE {_CURRENT}"
)


@dataclass(frozen=True, slots=True)
class Login:
    id: int
    name: str
    role: Role
    address: str
    started: float
    seen: float


class Logins:
    def __init__(self, database: AccountDatabase) -> None:
        self._database = database

    def start(self, name: str, address: str) -> str:
        """Returns the secret for the browser's cookie."""
        secret, now = secrets.token_urlsafe(32), self._database.clock()
        with self._database.writing() as db:
            db.execute(f"DELETE FROM logins WHERE NOT ({_CURRENT})", {"now": now})
            db.execute(
                "INSERT INTO logins (digest, admin, address, started, seen) VALUES (?, ?, ?, ?, ?)",
                (digest(secret), key_of(name), address, now, now),
            )
        return secret

    def find(self, secret: str, *, active: bool = True) -> Login | None:
        """`active` is false when a page refreshes itself, which does not keep a login alive."""
        now = self._database.clock()
        found = self._select("AND digest = :digest", digest=digest(secret))
        if found and active and now - found[0].seen > SEEN_SECONDS:
            with suppress(AccountsUnavailable), self._database.writing() as db:  # a full disk logs nobody out
                db.execute("UPDATE logins SET seen = ? WHERE id = ?", (now, found[0].id))
        return found[0] if found else None

    def all(self) -> list[Login]:
        return self._select("ORDER BY seen DESC")

    def end(self, login_id: int) -> None:
        with self._database.writing() as db:
            db.execute("DELETE FROM logins WHERE id = ?", (login_id,))

    @contextmanager
    def keeping_their_age(self) -> Iterator[None]:
        """While the clock is set: that must neither end a login, nor prolong or revive one."""
        offset = self._database.clock() - time.monotonic()
        try:
            yield
        finally:
            jump = self._database.clock() - time.monotonic() - offset
            with suppress(AccountsUnavailable), self._database.writing() as db:
                db.execute("UPDATE logins SET started = started + ?1, seen = seen + ?1", (jump,))

    def _select(self, rest: str, **values: str) -> list[Login]:
        with self._database.reading() as db:
            rows = db.execute(f"{_SELECT} {rest}", {"now": self._database.clock(), **values}).fetchall()
        return [Login(id, name, Role(role), *more) for id, name, role, *more in rows]
