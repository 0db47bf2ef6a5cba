"""A viewer may open no door, so nothing that they can read lets them copy a card."""

import re

import pytest

from controller.admin import operations as op
from controller.fleet.archive import Archive
from controller.store.history import LoggedEvent
from tests.webui.test_routes import is_api, routes
from webui.accounts.roles import Role
from webui.card_numbers import without_numbers

CARD, GONE = "118:1603", "em:4B00423C15"
NUMBERS = re.compile("118(:|%3A)1603|2EC0C86|4B00423C15")


def leaks(rig, role, holder):
    """The viewer's addresses at which `role` finds a number."""
    visitor, api = rig.logged_in(role), rig.api(role)
    paths = {path for method, path, least in routes(rig.app) if (method, least) == ("GET", Role.VIEWER)}
    paths |= {f"/people/{holder}", f"/api/v1/holders/{holder}", "/api/v1/events?after=0"}
    paths |= {f"/events/{number}" for number in range(1, rig.here.events.last_id() + 1)}
    return {path for path in paths if NUMBERS.search((api if is_api(path) else visitor).get(path).text)}


def test_no_page_or_endpoint_shows_a_viewer_a_number(rig):
    holder = rig.call(op.AddCard(CARD, "Ann")).holder
    rig.call(op.RemoveHolder(rig.call(op.AddCard(GONE, "Bo")).holder))
    removal = rig.logged("holder_removed")
    archive = Archive(rig.folder)
    archive.store("annex", [LoggedEvent(1, removal.time, "denied", card=GONE)], keep=10)
    archive.close()
    assert leaks(rig, "viewer", holder) == set()
    assert leaks(rig, "operator", holder) >= {
        *("/people", f"/people/{holder}", "/events", "/events.csv", f"/events/{removal.id}"),
        *("/api/v1/holders", "/api/v1/events", "/api/v1/controllers/events"),
    }


def test_a_master_card_and_a_damaged_frame_are_numbers_too():
    enrolled = LoggedEvent(1, "", "enrolled", card=GONE, reader="side", by="master w26:2EC0C86")
    assert without_numbers(enrolled) == LoggedEvent(1, "", "enrolled", reader="side", by="master")
    assert without_numbers(LoggedEvent(2, "", "bad_frame", reader="side", detail="bits:0101")).detail is None


@pytest.mark.parametrize("text", ["118", "em:4", "１１８"])
def test_a_viewer_cannot_search_a_number_out(stopped, text):
    visitor, api = stopped.logged_in("viewer"), stopped.api("viewer")
    for path in ("/people?q=", "/events?q=", "/events/live?q=", "/events.csv?q=", "/controllers?q="):
        assert visitor.get(path + text).status_code == 403
        assert visitor.get(path + "ann").status_code == 200
    for path in ("/api/v1/holders?search=", "/api/v1/events?card="):
        assert api.get(path + text).status_code == 403
