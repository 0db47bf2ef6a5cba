"""The people who may log in."""

import hmac
import re
import secrets
import sqlite3
import unicodedata
from dataclasses import dataclass

import pyotp

from controller.admin.edits import Conflict, NotFound
from hal.errors import BadInput
from webui.accounts import passwords
from webui.accounts.database import AccountDatabase, digest
from webui.accounts.roles import Role

NAME = re.compile(r"\w[\w.@+-]{0,63}")
TOTP_STEP_SECONDS = 30

_CODE_ALPHABET = "ABCDEFGHJKMNPQRSTUVWXYZ23456789"  # without the look-alikes 0, O, 1, I and L


@dataclass(frozen=True, slots=True)
class Admin:
    name: str
    role: Role
    has_totp: bool = False


def key_of(name: str) -> str:
    """Names match in any letter case, because phones capitalise them."""
    return unicodedata.normalize("NFKC", name.strip()).casefold().encode(errors="replace").decode()


class Admins:
    def __init__(self, database: AccountDatabase) -> None:
        self._database = database

    def all(self) -> list[Admin]:
        with self._database.reading() as db:
            rows = db.execute("SELECT name, role, totp_secret FROM admins ORDER BY key").fetchall()
        return [Admin(name, Role(role), secret is not None) for name, role, secret in rows]

    def get(self, name: str) -> Admin:
        for admin in self.all():
            if key_of(admin.name) == key_of(name):
                return admin
        raise NotFound(f"there is no admin {name[:64]!r}")

    def needs_setup(self) -> bool:
        with self._database.reading() as db:
            return not _has_full_admin(db)

    def setup_code(self) -> str:
        if not self.needs_setup():
            raise Conflict(
                "there is an admin already; for a lost password, use: doorward admins reset-password"
            )
        return self._database.secret("setup_code", _new_setup_code)

    def set_up(self, code: str, name: str, password: str) -> Admin:
        """Make the first admin, for whoever knows the set-up code."""
        if not hmac.compare_digest(_plain(code), _plain(self.setup_code())):
            raise BadInput("that is not the set-up code")
        return self.add(name, Role.ADMIN, password, only_first=True)

    def add(self, name: str, role: Role, password: str, *, only_first: bool = False) -> Admin:
        name = unicodedata.normalize("NFC", name.strip())
        if not NAME.fullmatch(name):
            raise BadInput("a login name is up to 64 letters, digits and . @ + - _, with no spaces")
        hashed = passwords.hash_password(password)
        with self._database.writing() as db:
            if only_first and _has_full_admin(db):
                raise Conflict("the set-up code has been used")
            if db.execute("SELECT 1 FROM admins WHERE key = ?", (key_of(name),)).fetchone():
                raise Conflict(f"there is an admin called {name} already")
            db.execute(
                "INSERT INTO admins (key, name, role, password) VALUES (?, ?, ?, ?)",
                (key_of(name), name, role, hashed),
            )
            if role is Role.ADMIN:
                db.execute("DELETE FROM secrets WHERE name = 'setup_code'")
        return Admin(name, role)

    def remove(self, name: str, *, even_the_last: bool = False) -> None:
        """Their logins and the tokens that they made end with them."""
        self.get(name)
        with self._database.writing() as db:
            db.execute("DELETE FROM admins WHERE key = ?", (key_of(name),))
            if not even_the_last:
                _keep_a_full_admin(db)

    def set_role(self, name: str, role: Role) -> None:
        self.get(name)
        with self._database.writing() as db:
            db.execute("UPDATE admins SET role = ? WHERE key = ?", (role, key_of(name)))
            _keep_a_full_admin(db)
            if role is not Role.ADMIN:  # or a token would keep the rights that its maker has lost
                db.execute("DELETE FROM tokens WHERE admin = ?", (key_of(name),))

    def set_password(self, name: str, password: str) -> None:
        """Ends all of the admin's logins."""
        self.get(name)
        hashed = passwords.hash_password(password)
        with self._database.writing() as db:
            db.execute("UPDATE admins SET password = ? WHERE key = ?", (hashed, key_of(name)))
            db.execute("DELETE FROM logins WHERE admin = ?", (key_of(name),))

    def reset_password(self, name: str, password: str) -> None:
        """For someone who is locked out, whether it is the password or the phone that is lost."""
        self.set_password(name, password)
        self.stop_totp(name)

    def check_password(self, name: str, password: str) -> Admin | None:
        with self._database.reading() as db:
            row = db.execute("SELECT password FROM admins WHERE key = ?", (key_of(name),)).fetchone()
        return self.get(name) if passwords.matches(row and row[0], password) else None

    def start_totp(self, name: str, secret: str, code: str) -> None:
        step = self._step_of(secret, code)
        if step is None:
            raise BadInput("that code is wrong; check that the phone and the controller agree on the time")
        with self._database.writing() as db:
            db.execute(
                "UPDATE admins SET totp_secret = ?, totp_step = ? WHERE key = ?", (secret, step, key_of(name))
            )

    def stop_totp(self, name: str) -> None:
        with self._database.writing() as db:
            db.execute("UPDATE admins SET totp_secret = NULL WHERE key = ?", (key_of(name),))

    def spend_code(self, name: str, code: str) -> bool:
        """Whether `code` is the admin's current one. Each works once."""
        with self._database.writing() as db:
            row = db.execute("SELECT totp_secret FROM admins WHERE key = ?", (key_of(name),)).fetchone()
            step = self._step_of(row[0], code) if row and row[0] else None
            spent = db.execute(
                "UPDATE admins SET totp_step = ?1 WHERE key = ?2 AND totp_step < ?1", (step, key_of(name))
            )
            return spent.rowcount == 1

    def _step_of(self, secret: str, code: str) -> int | None:
        now = int(self._database.clock()) // TOTP_STEP_SECONDS
        codes = pyotp.HOTP(secret)  # a TOTP code is the HOTP code of its time step
        steps = range(max(now - 1, 0), now + 2)
        return next(
            (step for step in steps if hmac.compare_digest(_plain(codes.at(step)), _plain(code))), None
        )


def _has_full_admin(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM admins WHERE role = ?", (Role.ADMIN,)).fetchone() is not None


def _keep_a_full_admin(db: sqlite3.Connection) -> None:
    if not _has_full_admin(db):
        raise Conflict("this is the only account with the admin role; give that role to someone else first")


def _new_setup_code() -> str:
    return "-".join("".join(secrets.choice(_CODE_ALPHABET) for _ in range(4)) for _ in range(3))


def _plain(code: str) -> str:
    """A code in a form to compare, however it was spaced."""
    return digest(re.sub(r"[\s-]", "", code).upper())
