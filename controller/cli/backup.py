"""`doorward backup` and `doorward restore`."""

import io
from pathlib import Path
from typing import BinaryIO

import click

from controller.admin.operations import ApplyChange, GetPinKey, GetSite
from controller.cli.frame import Place, with_place
from controller.cli.lists import write_out
from controller.store.backup import MOST_BYTES, make_backup, read_backup


@click.command()
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False, allow_dash=True, readable=False))
@with_place
def backup(place: Place, file: Path) -> None:
    """Save people, cards, rules and the site file in one FILE, or with - to standard output.

    Keep it safe: it holds every card's number and the key to the PINs.
    """
    admin = place.admin()
    write_out(place, file, [make_backup(place.folder, admin.call(GetSite()), admin.call(GetPinKey()))])


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--dry-run", is_flag=True, help="Check the backup, and change nothing.")
@click.option("--keep-site", is_flag=True, help="Keep the present site file, as on other hardware.")
@with_place
def restore(place: Place, file: BinaryIO, dry_run: bool, keep_site: bool) -> None:
    """Replace people, cards, rules and the site file with those of a backup.

    The backup is checked first, and then all of it is restored or none. The event log is kept.
    """
    saved = read_backup(io.BytesIO(file.read(MOST_BYTES + 1)))
    if dry_run:
        click.echo(f"The {saved.summary}, is intact. Nothing was changed.")
        return
    site = None if keep_site else saved.site
    place.admin().apply(
        ApplyChange("restored", saved.summary, site=site, pin_key=saved.pin_key), saved.change
    )
    click.echo(f"Restored the {saved.summary}")
