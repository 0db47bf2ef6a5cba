"""What an admin or a token may do. Each role includes those before it."""

from enum import StrEnum


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    ADMIN = "admin"

    def includes(self, other: "Role") -> bool:
        order = list(Role)
        return order.index(self) >= order.index(other)

    @property
    def meaning(self) -> str:
        return {
            Role.VIEWER: "sees doors, people and events, but no card numbers",
            Role.OPERATOR: "also works the doors, and edits people and cards",
            Role.ADMIN: "also edits rules, hardware and the system",
        }[self]
