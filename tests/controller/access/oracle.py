"""The rules as docs/rules.md states them, written the slow and plain way, with none of the panel's code."""

from collections import Counter
from datetime import datetime, timedelta


class Oracle:
    """It sees the world's clock, plan and database, and what people do. It never looks at the panel."""

    def __init__(self, world):
        self.world, self.roster, self.doors = world, world.roster, world.plan.doors
        self.elapsed = 0.0
        self.fire = self.lockdown = False
        self.modes, self.inside, self.first_came = {}, set(), {}
        self.spent, self.wrong_pins, self.last_wrong = Counter(), Counter(), {}
        self.contacts = {name: False for name, door in self.doors.items() if door.has_contact}
        self.restart()

    def restart(self):
        self.releases = {}  # by door: until when, and whether someone is leaving
        self.exits_waiting, self.first_persons, self.on_the_way = {}, {}, {}
        self.ajar = {name for name, is_open in self.contacts.items() if is_open}

    # Time

    def local(self):
        return datetime.fromtimestamp(self.world.wall, self.world.plan.zone)

    def is_open(self, schedule):
        if schedule == "always":
            return True
        today, time = self.local().date(), f"{self.local():%H:%M}"
        for window in self.roster.schedules[schedule].windows:
            overnight = window.end <= window.start
            if (
                self.day_name(today) in window.days
                and window.start <= time
                and (overnight or time < window.end)
            ):
                return True
            if overnight and self.day_name(today - timedelta(1)) in window.days and time < window.end:
                return True
        return False

    def day_name(self, day):
        return "holiday" if any(h.day == day for h in self.roster.holidays.values()) else f"{day:%a}".lower()

    def demands(self, door, rule):
        schedule = getattr(self.roster.door_rules.get(door), rule, None)
        return schedule is not None and (not self.world.trusted or self.is_open(schedule))

    # Doors

    def partners(self, door):
        groups = [lock.doors for lock in self.roster.interlocks.values() if door in lock.doors]
        return {other for doors in groups for other in doors} - {door}

    def blocked(self, door):
        return any(self.contacts[other] is not False or self.unlocked(other) for other in self.partners(door))

    def adjustable(self, door):
        return self.doors[door].holdable and not self.doors[door].pulse

    def held(self, door):
        if self.fire and self.doors[door].fire_release:
            return True
        if self.lockdown or self.modes.get(door) == "hold_locked" or self.partners(door):
            return False
        if self.modes.get(door) == "hold_open":
            return True
        rules = self.roster.door_rules.get(door)
        if rules is None or rules.hold_open is None or not self.adjustable(door):
            return False
        if rules.first_person:  # its schedule opens and closes within one day
            came = self.first_came.get(door)
            if came is None or came.date() != self.local().date():
                return False
        return (self.world.trusted or rules.hold_open == "always") and self.is_open(rules.hold_open)

    def unlocked(self, door):
        return door in self.releases or self.held(door)

    def release(self, door, seconds, leaving=False):
        until, was_leaving = self.releases.get(door, (0, False))
        self.releases[door] = (max(until, self.elapsed + seconds), leaving or was_leaving)

    def shut_out(self, door):
        if door in self.releases and not self.releases[door][1] and self.adjustable(door):
            del self.releases[door]

    def exit_request(self, door):
        patient = self.doors[door].exit_waits_for_interlock and not self.fire
        self.exits_waiting.setdefault(door, self.elapsed + 30)
        if not patient:
            self.exits_waiting[door] = self.elapsed

    def contact(self, door, is_open):
        self.contacts[door] = is_open
        if is_open and door not in self.ajar:
            self.ajar.add(door)
            self.go_through(door)
        elif is_open is False and door in self.ajar:
            self.ajar.remove(door)
            if self.adjustable(door) and not self.held(door):
                self.releases.pop(door, None)

    def go_through(self, door):
        for holder, direction in self.on_the_way.pop(door, {}).items():
            (self.inside.add if direction == "in" else self.inside.discard)(holder)

    def settle(self):
        for door, came in list(self.first_came.items()):
            rules, now = self.roster.door_rules[door], self.local()
            same_opening = rules.first_person and came.date() == now.date() and self.is_open(rules.hold_open)
            if self.world.trusted and came > now and not same_opening:
                del self.first_came[door]
        self.releases = {door: each for door, each in self.releases.items() if each[0] > self.elapsed}
        for door in list(self.on_the_way):
            if self.held(door):
                self.go_through(door)
            elif door not in self.releases:
                del self.on_the_way[door]
        for door, until in list(self.exits_waiting.items()):
            if self.fire or until <= self.elapsed or not self.blocked(door):
                del self.exits_waiting[door]
                self.release(door, self.doors[door].unlock_seconds, leaving=True)

    # Cards

    def objections(self, card, door, direction, keypad):
        """Every reason that is true of the card. It opens the door only if there is none."""
        record = self.roster.cards.get(card)
        if record is None or record.state == "removed":
            return {"unknown_card"}
        holder, rules = self.roster.holders[record.holder], self.roster.door_rules.get(door)
        trusted, today, entering = self.world.trusted, self.local().date(), direction != "out"
        strict = entering or holder.id not in self.inside
        permits = [
            p for name in holder.groups if name != "everywhere" for p in self.roster.groups[name].permits
        ]
        schedules = {p.schedule for p in permits if p.door == door}
        schedules |= {"always"} if "everywhere" in holder.groups else set()
        timed = bool(schedules) and "always" not in schedules
        pin = entering and self.demands(door, "pin")
        dated = record.valid_until or holder.valid_from
        hard = getattr(rules, "passback", None) == "hard" and direction == "in" and not holder.passback_exempt
        facts = {
            "lost": record.state == "lost",
            "disabled": record.state == "disabled" or not holder.enabled,
            "master_card": record.master,
            "clock_untrusted": not trusted
            and ((strict and (dated or timed)) or (pin and not (keypad and holder.pin))),
            "expired": strict and trusted and record.valid_until and today > record.valid_until,
            "not_yet_valid": strict and trusted and holder.valid_from and today < holder.valid_from,
            "used_up": strict and record.uses is not None and self.spent[card, record.issue] >= record.uses,
            "no_permit": not schedules,
            "outside_schedule": strict and trusted and timed and not any(map(self.is_open, schedules)),
            "lockdown": entering and self.lockdown and not holder.lockdown_exempt,
            "hold_locked": entering and self.modes.get(door) == "hold_locked",
            "passback": hard and holder.id in self.inside,
            "interlock": self.blocked(door),
            "no_pin": pin and not holder.pin,
            "no_keypad": pin and not keypad,
            "pin_locked_out": pin and self.locked_out(holder.id),
        }
        return {reason for reason, holds in facts.items() if holds}

    def locked_out(self, holder):
        count = self.wrong_pins[holder]
        return count and count % 5 == 0 and self.elapsed - self.last_wrong[holder] < 300

    def companion(self, door):
        """The card that waits at the door and could still come in."""
        if door in self.first_persons:
            card, direction, keypad, gave_pin, since = self.first_persons[door]
            lacks_pin = self.demands(door, "pin") and not gave_pin
            objections = self.objections(card, door, direction, keypad) - {"interlock"}
            if self.elapsed - since < 15 and not lacks_pin and not objections:
                return card
        return None

    def admit(self, card, door, direction, keypad, gave_pin):
        """The card has no objection against it, and its PIN if that is needed. Says whether it opens."""
        party = {}
        if direction != "out" and (first := self.companion(door)):
            party[self.roster.cards[first].holder] = (first, self.first_persons[door][1])
        party[self.roster.cards[card].holder] = (card, direction)
        if direction != "out" and len(party) < 2 and self.demands(door, "two_person"):
            self.first_persons[door] = (card, direction, keypad, gave_pin, self.elapsed)
            return False
        if direction != "out" and self.companion(door):
            del self.first_persons[door]
        plan = self.doors[door]
        longer = self.adjustable(door) and any(self.roster.holders[holder].longer_unlock for holder in party)
        self.release(door, plan.longer_unlock_seconds if longer else plan.unlock_seconds, direction == "out")
        for holder, (each, way) in party.items():
            if way != "out":
                self.spent[each, self.roster.cards[each].issue] += 1
            if way is not None:
                self.on_the_way.setdefault(door, {})[holder] = way
        if self.contacts.get(door) is not False or plan.pulse:
            self.go_through(door)
        rules = self.roster.door_rules.get(door)
        waited_for = rules is not None and rules.first_person and direction != "out" and self.world.trusted
        scheduled = (
            self.held(door) and not (self.fire and plan.fire_release) and self.modes.get(door) != "hold_open"
        )
        if waited_for and self.is_open(rules.hold_open) and not scheduled:
            self.first_came[door] = self.local()
        return True
