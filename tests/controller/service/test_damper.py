from controller.access.events import Event
from controller.service.damper import MOST_ALIKE, MOST_OF_A_KIND, Damper


async def test_a_flood_is_counted_and_hides_no_other_reader():
    logged = []
    damper = Damper(logged.append)
    for _ in range(1000):
        damper.log(Event("bad_frame", reader="noisy", reason="noise"))
    damper.log(Event("bad_frame", reader="quiet", reason="noise"))
    damper.flush()
    assert [event.reader for event in logged] == ["noisy"] * MOST_ALIKE + ["quiet", "noisy"]
    assert logged[-1].detail.startswith(f"{1000 - MOST_ALIKE} more")


async def test_a_lingering_tag_is_logged_once_and_a_readers_backlog_whole():
    logged = []
    damper = Damper(logged.append)
    cards = [f"em:{number:010X}" for number in range(MOST_OF_A_KIND)]
    for card in cards * 3:
        damper.log(Event("card_ignored", card, reader="lane", reason="stale"))
    damper.flush()
    assert [event.card for event in logged] == cards
