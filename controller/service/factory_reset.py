"""Empties the card database, after saving a backup of it."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from controller.access.events import Event
from controller.access.records import Change

if TYPE_CHECKING:
    from controller.service.controller import Controller


async def factory_reset(controller: "Controller", by: str) -> Path:
    """Returns the backup's path. The log and the site file stay as they are."""
    from controller.store.backup import save_backup_in_child  # a rare job, not worth the service's memory

    controller.refuse_if_following()
    records, installation = controller.records, controller.installation
    revision = records.database.revision
    backup = records.folder.backups / f"before-reset-{time.strftime('%Y%m%d-%H%M%S')}-{revision}.doorward"
    await save_backup_in_child(records.folder, await controller.site_text(), records.pin_hashes.key, backup)
    await records.database.commit(Change(replace=True, never_held_a_card=True), expect=revision)
    controller.roster_changed()
    records.report_damage()
    records.log(Event("factory_reset", by=by, detail=f"the backup is {backup}"))
    for name, reader in installation.plan.readers.items():
        if reader.enrol:
            installation.signal(name, 1, "removed")
    return backup
