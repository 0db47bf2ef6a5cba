"""`doorward backup` and `doorward restore`."""

import io
from pathlib import Path
from typing import BinaryIO

import click

from controller.admin.operations import ApplyChange, GetPinKey, GetSite
from controller.cli.frame import Place, with_place
from controller.cli.lists import write_out
from controller.store.backup import MOST_BYTES, make_backup, read_backup
from controller.store.damage import refuse_a_lost_list
from controller.store.slices import encode_slices


@click.command()
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False, allow_dash=True, readable=False))
@with_place
def backup(place: Place, file: Path) -> None:
    """Save people, cards, rules and the site file in one FILE, or with - to standard output.

    Keep it safe: it holds every card's number and the key to the PINs.
    """
    admin = place.admin()
    site, pin_key = admin.call(GetSite()), admin.call(GetPinKey())
    refuse_a_lost_list(place.folder)
    write_out(place, file, [make_backup(place.folder, site, pin_key)])


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--dry-run", is_flag=True, help="Check the backup, and change nothing.")
@click.option("--keep-site", is_flag=True, help="Keep the present site file, as on other hardware.")
@with_place
def restore(place: Place, file: BinaryIO, dry_run: bool, keep_site: bool) -> None:
    """Replace people, cards, rules and the site file with those of a backup.

    The backup is checked first, and then all of it is restored or none. The event log is kept.
    """
    saved = read_backup(io.BytesIO(file.read(MOST_BYTES + 1)), keep_site=keep_site)
    if dry_run:
        click.echo(f"The {saved.summary}, is intact. Nothing was changed.")
        return
    request = ApplyChange("restored", saved.summary, site=saved.site, pin_key=saved.pin_key)
    slices = list(encode_slices(saved.change))
    del saved  # a quarter of the size as slices, and with the service stopped the present list is loaded next
    place.admin().apply_slices(request, slices)
    click.echo(f"Restored the {request.detail}")
