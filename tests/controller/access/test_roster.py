from hypothesis import given
from hypothesis import strategies as st

from controller.access import table
from controller.access.records import CardRecord, Change, Holder
from controller.access.roster import Roster

steps = st.lists(st.dictionaries(st.sampled_from("abcdef"), st.sampled_from([None, "x", "y", "z"])))


def many(count):
    cards = {f"c{n}": CardRecord(f"c{n}", f"h{n // 2}") for n in range(count)}
    return Roster(cards=cards, holders={f"h{n}": Holder(f"h{n}") for n in range(count // 2)})


@given(steps)
def test_cards_of_follows_every_change(steps):
    roster, owners = Roster(), {}
    for step in steps:
        roster.apply(Change(cards={card: owner and CardRecord(card, owner) for card, owner in step.items()}))
        owners |= step
        for holder in "xyz":
            expected = sorted(card for card, owner in owners.items() if owner == holder)
            assert sorted(record.card for record in roster.cards_of(holder)) == expected


def test_a_long_list_is_spread_and_still_one_mapping():
    roster = many(3000)
    assert max(map(len, roster.cards.shards)) < table.SPLIT_ABOVE
    assert sorted(roster.cards) == sorted(f"c{n}" for n in range(3000))
    assert [record.card for record in roster.cards_of("h1400")] == ["c2800", "c2801"]
    assert roster.cards.get("c3000") is None


def test_a_copy_is_independent():
    roster, copy = many(3000), Roster()
    list(copy.copy_from(roster))
    assert copy == roster
    copy.apply(Change(cards={"c0": None}))
    list(copy.dismantle())
    assert roster == many(3000)
    assert len(roster.cards_of("h0")) == 2
