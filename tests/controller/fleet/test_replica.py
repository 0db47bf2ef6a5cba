import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.access.records import Change, DoorRules, Group, Holder, Interlock, Permit
from controller.access.roster import Roster
from controller.fleet import replica
from controller.fleet.archive import Archive, find_events
from controller.fleet.doors import Naming
from controller.fleet.replica import Replica, change_of, in_bucket_order, pieces
from controller.store.errors import NotSaved
from controller.store.folder import DataFolder
from controller.store.history import LoggedEvent

KEY = b"k" * 32
few = settings(max_examples=25, derandomize=True, deadline=None)
names = st.text("abł", max_size=2)
rosters = st.builds(
    lambda holders, groups: Roster(
        holders={key: Holder(key, name * 1500) for key, name in holders.items()},
        groups={key: Group(key) for key in groups},
    ),
    st.dictionaries(names, names),
    st.sets(names),
)
doors = st.lists(st.sampled_from(["hq", "annex", "front"]), min_size=1, max_size=3).map(".".join)


@few
@given(rosters, rosters)
def test_any_list_is_brought_level_with_any_other(source, follower):
    async def level():
        theirs, own = await Replica.of(source, KEY), await Replica.of(follower, KEY)
        buckets = theirs.differing(own.digests)
        sent = (row for piece in pieces(theirs.rows(buckets)) for row in in_bucket_order(piece))
        steps = [row async for row in own.steps_to(buckets, sent)]
        follower.apply(change_of(steps))
        assert own.update(steps) == steps
        assert (follower, own.digests) == (source, theirs.digests)

    asyncio.run(level())


@settings(few, max_examples=100)
@given(doors)
def test_a_followers_names_for_doors_lead_back_to_the_sources(door):
    naming = Naming("hq", "annex")
    change = Change(
        groups={"g": Group("g", (Permit(door),)), "gone": None},
        door_rules={door: DoorRules(door)},
        interlocks={"i": Interlock("i", (door,))},
    )
    local = naming.at_follower(change)
    assert naming.at_source(local) == change
    assert ("front" in local.door_rules) == (door == "annex.front")


async def test_a_frozen_replica_keeps_its_moment():
    live = await Replica.of(Roster(holders={"a": Holder("a")}), KEY)
    frozen = live.frozen()
    live.update([("holders", "a", None), ("holders", "b", Holder("b"))])
    await live.dismantle()
    assert list(frozen.rows(range(replica.BUCKETS))) == [("holders", "a", Holder("a"))]


def test_the_archive_keeps_each_event_once_up_to_its_limit_and_outlives_damage(tmp_path):
    folder = DataFolder(tmp_path)
    archive = Archive(folder)
    events = [LoggedEvent(number, "2030-01-01T00:00:00.000+00:00", "granted") for number in range(1, 9)]
    (tmp_path / "fleet-events.db").write_bytes(b"not a database" * 100)
    with pytest.raises(NotSaved):
        archive.store("annex", events, keep=5)
    archive.store("annex", events[:6], keep=5)
    archive.store("annex", events[4:], keep=5)
    archive.close()
    assert [each.event.id for each in find_events(folder)] == [8, 7, 6, 5, 4]
    assert list(folder.damaged.iterdir())
