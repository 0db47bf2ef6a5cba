"""One door: its lock, its contact and its timers."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Literal

from controller.access.alarms import Alarms
from controller.access.clock import NEVER, Now
from controller.access.effects import Effects
from controller.access.events import Event
from controller.access.ledger import Ledger
from controller.access.plan import Direction, DoorPlan

Release = Literal["card", "exit", "admin"]
"""Why a door is unlocked for some seconds."""

Hold = Literal["fire", "hold_open", "schedule"]
"""Why a door is unlocked until further notice."""

LATCH_SECONDS = 1.0
"""A door that is pulled just as it relocks reaches its contact a moment later, and was not forced."""


class State(Enum):
    SECURE = auto()  # locked, shut
    AJAR = auto()  # locked, open
    RELEASED = auto()  # unlocked for a time, shut
    PASSING = auto()  # unlocked for a time, open
    FREE = auto()  # held unlocked, shut
    FREE_OPEN = auto()  # held unlocked, open


class Input(Enum):
    RELEASE = auto()  # a grant, an exit request or an admin's unlock
    TIME_UP = auto()  # the release ran out, or was withdrawn
    OPENED = auto()
    CLOSED = auto()
    OVERDUE = auto()  # it has been open for too long
    HOLD = auto()
    HOLD_ENDED = auto()


class Door:
    def __init__(self, name: str, plan: DoorPlan, effects: Effects, ledger: Ledger, alarms: Alarms) -> None:
        self.name = name
        self.plan = plan
        self._effects = effects
        self._ledger = ledger
        self._alarms = alarms
        self.state = State.SECURE
        self.open: bool | None = None  # None with no contact, or while its reader is offline
        self.secure = False  # locked, and known to be shut
        self.hold: Hold | None = None
        self.released: Release | None = None
        self.partners: tuple[Door, ...] = ()
        self.shunts: set[str] = set()  # the inputs that say, right now, that someone is leaving
        self._excused_until = -NEVER  # until when an opening is not a forced one
        self._relock_at = NEVER
        self._overdue_at = NEVER
        self._still_at = NEVER  # when a gate that has had its pulse is no longer about to move
        self._extra_seconds = 0.0  # on top of the usual time open, for a holder with a longer unlock
        self._expected: dict[str, Direction] = {}  # holders who were granted, and have yet to open the door
        self.longer_seconds = plan.unlock_seconds
        if plan.follows_the_panel:
            self.longer_seconds = max(plan.unlock_seconds, plan.longer_unlock_seconds)

    @property
    def locked(self) -> bool:
        return self.state in (State.SECURE, State.AJAR)

    @property
    def deadline(self) -> float:
        return min(self._relock_at, self._overdue_at, self._still_at)

    def interlocked(self) -> bool:
        for partner in self.partners:  # noqa: SIM110 (a generator would cost a card more than the test does)
            if not partner.secure:
                return True
        return False

    def release(self, why: Release, seconds: float, now: Now) -> None:
        # A later release never shortens one that is running, nor turns an exit into what a lockdown can end.
        left = max(seconds, self._relock_at - now.monotonic) if self.released else seconds
        self._effects.unlock(self.name, None if self.hold else left)
        self._relock_at = now.monotonic + left
        self._extra_seconds = max(seconds - self.plan.unlock_seconds, self._extra_seconds)
        if self.released != "exit":
            self.released = why
        self._step(Input.RELEASE, now)

    def withdraw(self, now: Now) -> None:
        """End a timed release now."""
        self.released, self._relock_at = None, NEVER
        self._step(Input.TIME_UP, now)

    def set_hold(self, hold: Hold | None, now: Now) -> None:
        before, self.hold = self.hold, hold
        if hold == before:
            return
        self._step(Input.HOLD if hold else Input.HOLD_ENDED, now)
        if before:
            self._effects.log(Event("hold_ended", door=self.name, reason=before))
        if hold:
            self._effects.log(Event("hold_started", door=self.name, reason=hold))

    def contact(self, is_open: bool | None, now: Now) -> None:
        before, self.open = self.open, is_open
        if is_open is not None and is_open != (self.state in _OPEN_STATES):
            self._effects.log(Event("door_opened" if is_open else "door_closed", door=self.name))
            if before is None:  # nobody saw how it came to be open
                self._excuse(LATCH_SECONDS, now)
            self._step(Input.OPENED if is_open else Input.CLOSED, now)
        self._review_security()

    def shunt(self, source: str, active: bool, now: Now) -> None:
        if active:
            self.shunts.add(source)
        elif source in self.shunts:
            self.shunts.remove(source)
            if source == "motion":  # a sensor loses sight of someone who stands close to the door
                self._excuse(self.plan.unlock_seconds, now)

    def expect(self, holder: str, direction: Direction, now: Now) -> None:
        """Count a holder in or out once the door opens, or at once where its opening would tell nothing."""
        self._expected[holder] = direction
        if self.state is not State.RELEASED or self.open is None or self.plan.pulse:
            self._count_through(now)

    def tick(self, now: Now) -> None:
        if now.monotonic >= self._relock_at:
            self.withdraw(now)
        if now.monotonic >= self._overdue_at:
            self._overdue_at = NEVER
            self._step(Input.OVERDUE, now)
        if now.monotonic >= self._still_at:
            self._still_at = NEVER
            self._review_security()

    def _step(self, given: Input, now: Now) -> None:
        if (row := TABLE.get((self.state, given))) is not None:
            self.state, actions = row
            for action in actions:
                action(self, now)
            self._review_security()

    def _review_security(self) -> None:
        self.secure = self.state is State.SECURE and self.open is False and self._still_at == NEVER

    def _excuse(self, seconds: float, now: Now) -> None:
        self._excused_until = max(self._excused_until, now.monotonic + seconds)

    # The table's actions

    def _unlock(self, now: Now) -> None:
        self._effects.unlock(self.name, None)

    def _lock(self, now: Now) -> None:
        self._effects.lock(self.name)
        self._expected.clear()
        self._extra_seconds = 0.0
        self._excuse(LATCH_SECONDS, now)
        if self.plan.pulse and self.plan.has_contact:  # a gate starts to move some time after its pulse
            self._excuse(self.plan.held_open_seconds, now)
            self._still_at = self._excused_until

    def _lock_behind(self, now: Now) -> None:
        if self.plan.follows_the_panel:
            self.withdraw(now)

    def _lock_or_run_out(self, now: Now) -> None:
        if self.released and self._relock_at > now.monotonic:
            self._effects.unlock(self.name, self._relock_at - now.monotonic)
        else:
            self.withdraw(now)

    def _count_through(self, now: Now) -> None:
        for holder, direction in self._expected.items():
            if direction == "in":
                self._ledger.entered(holder, self.name, now)
            else:
                self._ledger.forget("inside", holder)
        self._expected.clear()

    def _judge_opening(self, now: Now) -> None:
        if self.plan.forced_alarm and not self.shunts and now.monotonic >= self._excused_until:
            self._alarms.begin("door_forced", now, self.name)
            self._effects.log(Event("door_forced", door=self.name))

    def _watch(self, now: Now) -> None:
        self._overdue_at = now.monotonic + self.plan.held_open_seconds + self._extra_seconds

    def _stop_watching(self, now: Now) -> None:
        self._overdue_at = self._still_at = NEVER
        self._excused_until = -NEVER
        self._alarms.follow("door_held_open", False, now, self.name)

    def _raise_held_open(self, now: Now) -> None:
        self._alarms.follow("door_held_open", True, now, self.name)


# A door's state is a pair: what its lock was told (locked, released for a time, held) and what its contact
# last said (shut, open). An input moves one half of the pair and leaves the other alone, and a pair that is
# not listed ignores it. A door with no contact stays in the shut half.
#
# Three things follow from the rows. The only way from a release or a hold to a locked state is TIME_UP, which
# locks; the relock timer sends it, and so do shutting the door and ending a hold, through their actions. A
# hold has no row for TIME_UP, so a grant during one cannot lock the door. And the held-open timer runs in
# AJAR and PASSING alone, so a door that is meant to stand open raises no alarm.
#
# Which hold applies, and who may release a door, is a matter of precedence: see `doors.py`.
_OPEN_STATES = (State.AJAR, State.PASSING, State.FREE_OPEN)
TABLE: dict[tuple[State, Input], tuple[State, tuple[Callable[[Door, Now], None], ...]]] = {
    (State.SECURE, Input.RELEASE): (State.RELEASED, ()),
    (State.SECURE, Input.OPENED): (State.AJAR, (Door._judge_opening, Door._watch)),
    (State.SECURE, Input.HOLD): (State.FREE, (Door._unlock,)),
    (State.AJAR, Input.RELEASE): (State.PASSING, (Door._watch,)),
    (State.AJAR, Input.CLOSED): (State.SECURE, (Door._stop_watching,)),
    (State.AJAR, Input.OVERDUE): (State.AJAR, (Door._raise_held_open,)),
    (State.AJAR, Input.HOLD): (State.FREE_OPEN, (Door._unlock, Door._stop_watching)),
    (State.RELEASED, Input.TIME_UP): (State.SECURE, (Door._lock,)),
    (State.RELEASED, Input.OPENED): (State.PASSING, (Door._count_through, Door._watch)),
    (State.RELEASED, Input.HOLD): (State.FREE, (Door._unlock, Door._count_through)),
    (State.PASSING, Input.RELEASE): (State.PASSING, (Door._watch,)),
    (State.PASSING, Input.TIME_UP): (State.AJAR, (Door._lock,)),
    (State.PASSING, Input.CLOSED): (State.RELEASED, (Door._lock_behind, Door._stop_watching)),
    (State.PASSING, Input.OVERDUE): (State.PASSING, (Door._raise_held_open,)),
    (State.PASSING, Input.HOLD): (State.FREE_OPEN, (Door._unlock, Door._stop_watching)),
    (State.FREE, Input.OPENED): (State.FREE_OPEN, ()),
    (State.FREE, Input.HOLD_ENDED): (State.RELEASED, (Door._lock_or_run_out,)),
    (State.FREE_OPEN, Input.CLOSED): (State.FREE, ()),
    (State.FREE_OPEN, Input.HOLD_ENDED): (State.PASSING, (Door._lock_or_run_out, Door._watch)),
}
