from contextlib import closing

from controller.access.events import Event
from controller.fleet.archive import find_events
from tests.scenarios.rig import in_client
from tests.waiting import until
from tests.webui.rig import Rig as Web

ANN = "118:1603"


def web_of(member):
    site = member.config.read_text()
    web = Web(member.path)
    member.config.write_text(site)
    return closing(web)


async def test_the_source_shows_every_controller_and_their_events(fleet):
    hq = fleet.hq
    await hq.add(ANN, "<b>Zoë</b>")
    annex = await fleet.join("annex")
    for number in range(60):
        annex.controller.records.log(Event("export", detail=str(number)))
    await annex.verdict(ANN)
    await until(lambda: find_events(hq.folder, kinds=["granted"]))
    await annex.stop()
    await hq.add("118:1604")
    await until(lambda: not fleet.row("annex").online)

    def visit():
        with web_of(hq) as web:
            admin, api = web.logged_in(), web.api("viewer")
            page = admin.text("/controllers")
            for text in (
                "The hq (hq)",
                "The annex (annex)",
                "Offline · 1 change behind",
                "&lt;b&gt;Zoë",
                "Older",
            ):
                assert text in page
            assert "&lt;b&gt;Zoë" in admin.text(f"/controllers/live?q={ANN}&controller=annex&kind=granted")
            assert "No events" in admin.text("/controllers?controller=shed")
            assert "annex.front" in admin.text("/groups/edit")
            rows = api.get("/api/v1/controllers").json
            assert [(row["id"], row["online"], row["behind"]) for row in rows] == [
                ("hq", True, 0),
                ("annex", False, 1),
            ]
            (granted,) = api.get("/api/v1/controllers/events?kind=granted").json
            assert (granted["controller"], granted["event"]["door"]) == ("annex", "front")
            admin.submit("/controllers/forget", id="annex")
            assert "The annex" not in admin.text("/controllers")

    await in_client(visit)
