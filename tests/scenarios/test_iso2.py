"""A HYPERX on clock and data, from the edges to the lock."""

from hal.sim.iso2 import Iso2Sim

TAG, STRANGER = "track2:1239999", "track2:123999"
SITE = """
[readers.yard]
type = "iso2"
clock = "gpio5"
data = "gpio6"
present = "gpio13"
door = "gate"
repeat_seconds = 30

[doors.gate]
lock = "gpio17"
unlock_seconds = 600
"""


def hyperx(rig, **options):
    return rig.far_side.enter_context(
        Iso2Sim(rig.pins, clock="gpio5", data="gpio6", present="gpio13", **options)
    )


async def test_a_padded_message_sent_twice_is_one_grant(rig):
    await rig.start(SITE)
    await rig.add(TAG)
    reader = hyperx(rig, fixed_length=True, twice=True)
    reader.present(TAG)
    reader.present(STRANGER)
    await rig.event("denied", card=STRANGER, reason="unknown_card")
    assert await rig.kinds("granted", "denied") == ["granted", "denied"]
    assert rig.pin("gpio17").state


async def test_a_departure_opens_nothing(rig):
    await rig.start(SITE)
    await rig.add(TAG)
    reader = hyperx(rig, departures=True)
    reader.withdraw(TAG)
    reader.present(STRANGER)
    await rig.event("denied", card=STRANGER)
    assert [event.reason for event in await rig.events() if event.card == TAG and event.reader] == [
        "departed"
    ]
    assert not any(change.state for change in rig.pin("gpio17").states)
