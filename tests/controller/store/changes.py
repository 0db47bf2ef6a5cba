"""Changes that the store's tests share."""

from controller.access.records import EVERYWHERE, CardRecord, Change, Holder
from controller.store.slices import encode_slices


def card(number):
    return f"em:{number:010X}"


def enrol(*numbers, replace=False, name="Holder {}", **fields):
    return Change(
        cards={card(n): CardRecord(card(n), f"h{n}", **fields) for n in numbers},
        holders={f"h{n}": Holder(f"h{n}", name.format(n), (EVERYWHERE,)) for n in numbers},
        replace=replace,
    )


def revoke(number):
    return Change(cards={card(number): None})


async def arriving(change):
    for piece in encode_slices(change):
        yield piece
