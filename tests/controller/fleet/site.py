"""A source and its followers, each a whole service with a door called front."""

from controller.access.records import CardRecord, Change, Holder
from controller.admin import operations as op
from controller.admin.client import AdminClient
from controller.store.history import EventFilter, EventReader
from tests.controller.mqtt.workshop import present
from tests.scenarios.rig import Rig, in_client
from tests.waiting import until

SITE = """
[site]
name = "The {id}"
clock = "trusted"

[readers.front]
type = "wiegand"
d0 = "{d0}"
d1 = "{d1}"
door = "front"
enrol = true
away_seconds = 0.05

[doors.front]
lock = "{lock}"

[mqtt]
host = "127.0.0.1"
port = {port}
id = "{id}"
source = "hq"
"""


def many(count, first=0):
    names = [f"em:{number:010X}" for number in range(first, first + count)]
    return Change(
        cards={name: CardRecord(name, name[3:]) for name in names},
        holders={name[3:]: Holder(name[3:], f"Holder {name}", ("everywhere",)) for name in names},
    )


class Member(Rig):
    def __init__(self, path, number, port):
        path.mkdir()
        super().__init__(path)
        d0, d1, lock = (f"gpio{9 + 3 * number + pin}" for pin in range(3))
        self._wires = {"d0": d0, "d1": d1}
        self.write_site(SITE.format(id=path.name, port=port, lock=lock, **self._wires))

    @property
    def roster(self):
        return self.controller.records.roster

    async def verdict(self, card, keys=""):
        """Show a card that differs from the last. Gives `granted`, or the reason for the denial."""
        await self.controller.records.events.flush()
        log = EventReader(self.folder)
        before = log.last_id()
        present(self, card, keys, **self._wires)
        event = (await until(lambda: log.after(before, EventFilter(kinds=("granted", "denied")))))[0]
        return event.reason if event.kind == "denied" else event.kind

    async def load(self, change):
        apply = AdminClient(self.folder, by="test").apply
        await in_client(apply, op.ApplyChange("imported", "test"), change)

    def has_people_of(self, other):
        return (self.roster.cards, self.roster.holders) == (other.roster.cards, other.roster.holders)


class Fleet:
    def __init__(self, path, broker, running):
        self._path, self._broker, self._running = path, broker, running
        self._count = 0

    def member(self, name, port=None):
        member = Member(self._path / name, self._count, port or self._broker.port)
        self._count += 1
        self._running.enter_context(member.far_side)
        self._running.push_async_callback(member.stop)
        return member

    async def found(self):
        self.hq = self.member("hq")
        await self.hq.start()
        self.key = (await self.hq.cli("fleet", "key")).stdout

    async def join(self, name, port=None):
        follower = self.member(name, port)
        await follower.cli("fleet", "join", input=self.key)
        await follower.start()
        await self.level(name)
        return follower

    def row(self, name):
        return next((row for row in self.hq.controller.mqtt.uplink.fleet.others() if row.id == name), None)

    async def level(self, *names):
        """Wait until the source knows that these are up to date."""
        await until(lambda: all((row := self.row(name)) and row.online and row.behind == 0 for name in names))
