"""Locks, buttons, contacts and alarm loops on Pi pins."""

import pytest

from controller.admin import operations as op
from hal.sim.ix6 import SimulatedIx6
from tests.waiting import until

CARD = "em:4B00423C15"


def levels(pin):
    """Each level that a mock pin has had since its history was cleared."""
    return [bool(state.state) for state in pin.states]


@pytest.mark.parametrize("active_high", [True, False])
async def test_a_lock_moves_for_an_unlock_and_never_at_a_start_or_stop(rig, active_high):
    pin, locked = rig.pin("gpio17"), not active_high
    pin.drive_high() if locked else pin.drive_low()
    pin.clear_states()
    await rig.start(f"""
        [doors.lab]
        lock = "gpio17"
        lock_active_high = {str(active_high).lower()}
        unlock_seconds = 0.1
    """)
    await rig.restart()
    assert levels(pin) == [locked]
    await rig.cli("unlock", "lab")
    await until(lambda: levels(pin) == [locked, not locked, locked])
    await rig.stop()
    assert levels(pin) == [locked, not locked, locked]


async def test_a_stop_ends_a_timed_unlock(rig):
    await rig.start('[doors.lab]\nlock = "gpio17"\nunlock_seconds = 600')
    await rig.call(op.Unlock("lab"))
    assert rig.pin("gpio17").state
    await rig.stop()
    assert not rig.pin("gpio17").state


async def test_each_reader_opens_its_own_door(rig):
    sims = {name: SimulatedIx6() for name in ("outside", "inside", "gate")}
    readers = "".join(
        f'[readers.{name}]\ntype = "ix6"\nport = "{rig.wire(sim, name=name).port}"\nlatency_seconds = 2\n'
        f'door = "{"gate" if name == "gate" else "lab"}"\n'
        for name, sim in sims.items()
    )
    doors = "".join(
        f'[doors.{name}]\nlock = "{pin}"\nunlock_seconds = 600\n'
        for name, pin in (("lab", "gpio17"), ("gate", "gpio27"))
    )
    await rig.start(readers + doors)
    await rig.add(CARD)
    for name in ("outside", "inside"):
        sims[name].present(CARD)
        await rig.event("granted", reader=name, door="lab")
    assert (rig.pin("gpio17").state, rig.pin("gpio27").state) == (True, False)
    sims["gate"].present("em:0100423C15")  # the same low 32 bits
    await rig.event("denied", door="gate", reason="unknown_card")
    assert not rig.pin("gpio27").state


async def test_an_exit_button_acts_on_a_change_and_never_on_its_first_level(rig):
    button = rig.pin("gpio25")
    button.close_switch()
    await rig.start('[doors.lab]\nlock = "gpio17"\nexit_button = "gpio25"\nunlock_seconds = 600')
    (switch,) = rig.controller.installation.wiring.switches
    assert switch.active
    button.open_switch()
    await until(lambda: not switch.active)
    assert True not in levels(rig.pin("gpio17"))
    button.drive_low()
    await rig.event("exit_request", door="lab")
    assert rig.pin("gpio17").state


async def test_a_forced_door_sounds_its_outputs_until_it_is_cleared(rig):
    rig.pin("gpio22").close_switch()
    await rig.start("""
        [site]
        alarm_output = "gpio20"
        duress_output = "gpio21"
        [doors.lab]
        lock = "gpio17"
        contact = "gpio22"
        alarm_output = "gpio16"
    """)
    outputs = [rig.pin(name) for name in ("gpio16", "gpio20", "gpio21")]
    assert [pin.state for pin in outputs] == [False, False, False]
    rig.pin("gpio22").open_switch()
    await until(lambda: [pin.state for pin in outputs] == [True, True, False])
    await rig.call(op.ClearAlarms())
    assert [pin.state for pin in outputs] == [False, False, False]


async def test_a_fire_release_outlives_a_stop_a_crash_handler_and_a_start(rig):
    await rig.start("""
        [site]
        fire_input = "gpio26"
        [doors.exit]
        lock = "gpio17"
        [doors.vault]
        lock = "gpio27"
        fire_release = false
    """)  # nothing closes the loop, which is a fire from the start
    released, vault = rig.pin("gpio17"), rig.pin("gpio27")
    assert (released.state, vault.state) == (True, False)
    released.clear_states()
    await rig.stop()
    await rig.cli("lock-all")
    await rig.start()
    assert levels(released) == [True]
    rig.pin("gpio26").drive_low()
    await until(lambda: not released.state)


async def test_lock_all_locks_what_a_crash_left_open(rig):
    rig.write_site('[doors.lab]\nlock = "gpio17"')
    rig.pin("gpio17").output_with_state(True)
    await rig.cli("lock-all")
    assert not rig.pin("gpio17").state
