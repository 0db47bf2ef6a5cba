"""Card lists and backups, in and out, for the pages and the API alike."""

from collections.abc import Iterable
from typing import IO

from flask import Response

from controller.admin import operations as op
from controller.store.backup import make_backup, read_backup
from controller.store.damage import refuse_a_lost_list
from controller.store.lists import Preview, export_cards
from controller.store.storage import read_roster
from webui.installation import call, client, here, index_people, note
from webui.wording import today

MEDIA_TYPES = {
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "zip": "application/zip",
}


def download(content: Iterable[bytes], name: str, ending: str) -> Response:
    headers = {"Content-Disposition": f"attachment; filename=doorward-{name}-{today()}.{ending}"}
    return Response(content, mimetype=MEDIA_TYPES[ending], headers=headers)


def card_list(kind: str) -> Response:
    refuse_a_lost_list(here().folder)
    with here().imports.whole_list_in_memory():
        content = list(export_cards(read_roster(here().folder)[0], kind))
    note("export", "the card list")
    return download(content, "cards", kind)


def apply_import(preview: Preview) -> None:
    if preview.added or preview.changed:
        client().apply(op.ApplyChange("imported", preview.summary, preview.revision), preview.change)
        index_people()


def backup() -> Response:
    refuse_a_lost_list(here().folder)
    with here().imports.whole_list_in_memory():
        content = make_backup(here().folder, call(op.GetSite()), call(op.GetPinKey()))
    note("backup", "downloaded")
    return download([content], "backup", "zip")


def restore(file: IO[bytes], *, keep_site: bool) -> str:
    """Returns what was restored, in words."""
    with here().imports.whole_list_in_memory():
        saved = read_backup(file, keep_site=keep_site)
        request = op.ApplyChange("restored", saved.summary, site=saved.site, pin_key=saved.pin_key)
        client().apply(request, saved.change)
    index_people()
    return saved.summary
