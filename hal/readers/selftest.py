"""What each driver's `selftest` command returns."""

from typing import Literal

from msgspec import Struct


class Check(Struct, frozen=True):
    name: str
    result: Literal["ok", "warning", "failed", "unknown"]
    detail: str = ""
    inferred: bool = False  # the manual leaves this point open, and `detail` is what this reader does


class SelfTest(Struct, frozen=True):
    firmware: str  # empty if the reader has not said
    checks: list[Check]

    @property
    def passed(self) -> bool:
        return all(check.result != "failed" for check in self.checks)
