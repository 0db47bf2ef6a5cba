import msgspec
import pytest

from controller.access.records import CardRecord, Change, Schedule, Window
from controller.store.slices import decode_slice
from hal.cards import names
from hal.errors import BadInput


def arrived(change):
    return decode_slice(msgspec.json.encode(change))


def with_card(card):
    return Change(cards={card: CardRecord(card, "holder")})


@pytest.mark.parametrize("card", ["", "w:", "w260CEC2", "em:zz", "em:4b00423c15", "118:1603", "epc:123"])
def test_a_slice_with_a_card_that_no_reader_could_name_is_refused(card):
    with pytest.raises(BadInput, match="not the name of a card"):
        arrived(with_card(card))


def test_a_slice_may_hold_the_shortest_and_the_longest_card_of_each_kind():
    for card in (
        *(names.em(0), names.hitag(0), names.hid(b"\1"), names.epc(b"\xff" * names.MAX_ID_BYTES)),
        *(names.wiegand(names.MIN_FRAME_BITS, 0), names.wiegand(names.MAX_FRAME_BITS, 1)),
        *(names.hyperx("", " "), names.hyperx("!_9", ":" * 30), names.track2("1="), names.track2("9" * 128)),
    ):
        assert arrived(with_card(card)) == with_card(card)


def test_a_slice_with_a_window_that_is_no_time_is_refused():
    with pytest.raises(BadInput, match="a window starts between"):
        arrived(Change(schedules={"day": Schedule("day", (Window(("mon",), "8", "17:00"),))}))
