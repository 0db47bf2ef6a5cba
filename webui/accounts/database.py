"""The SQLite file that holds admins, their logins and API tokens."""

import hashlib
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from hal.errors import DoorwardError

FORMAT = 1

_TABLES = (
    """CREATE TABLE admins (
        key TEXT PRIMARY KEY, name TEXT NOT NULL, role TEXT NOT NULL, password TEXT NOT NULL,
        totp_secret TEXT, totp_step INTEGER NOT NULL DEFAULT 0)""",
    """CREATE TABLE logins (
        id INTEGER PRIMARY KEY AUTOINCREMENT, digest TEXT NOT NULL UNIQUE,
        admin TEXT NOT NULL REFERENCES admins ON DELETE CASCADE,
        address TEXT NOT NULL, started REAL NOT NULL, seen REAL NOT NULL)""",
    """CREATE TABLE tokens (
        id INTEGER PRIMARY KEY AUTOINCREMENT, digest TEXT NOT NULL UNIQUE, name TEXT NOT NULL UNIQUE,
        role TEXT NOT NULL, admin TEXT NOT NULL REFERENCES admins ON DELETE CASCADE,
        made REAL NOT NULL, used REAL)""",
    "CREATE TABLE secrets (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
)


class AccountsUnavailable(DoorwardError):
    """The file is damaged, too new, or on a full disk."""


class AccountDatabase:
    """Each use is a connection of its own, so threads and the command line share the file safely."""

    def __init__(self, folder: Path, clock: Callable[[], float] = time.time) -> None:
        self.path = folder / "accounts.db"
        self.clock = clock
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with suppress(FileExistsError):
            os.close(create_private(self.path))
        with self.reading() as db:
            found = _format(db)
        if found > FORMAT:
            raise AccountsUnavailable(
                f"{self.path} has format {found}, from a newer Doorward; upgrade this one"
            )
        if found == 0:
            self._create_tables()

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=20, isolation_level=None)) as db:
                db.execute("PRAGMA foreign_keys = ON")
                yield db
        except sqlite3.DatabaseError as error:
            raise AccountsUnavailable(f"cannot use the accounts in {self.path}: {error}") from None

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        with self.reading() as db, db:
            db.execute("BEGIN IMMEDIATE")
            yield db

    def secret(self, name: str, make: Callable[[], str]) -> str:
        """The secret called `name`, which is made on first use."""
        with self.writing() as db:
            db.execute("INSERT OR IGNORE INTO secrets VALUES (?, ?)", (name, make()))
            return str(db.execute("SELECT value FROM secrets WHERE name = ?", (name,)).fetchone()[0])

    def _create_tables(self) -> None:
        with self.writing() as db:
            if _format(db) == 0:  # unless another process just has
                for table in _TABLES:
                    db.execute(table)
                db.execute(f"PRAGMA user_version = {FORMAT}")


def create_private(path: Path) -> int:
    """Open a new file that only the folder's owner can read, even when root makes it."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    if os.geteuid() == 0:
        owner = path.parent.stat()
        os.fchown(descriptor, owner.st_uid, owner.st_gid)
    return descriptor


def digest(secret: str) -> str:
    """What is stored of a random secret. With 256 bits to guess, it needs no slow hash."""
    return hashlib.sha256(secret.encode(errors="surrogatepass")).hexdigest()


def _format(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])
