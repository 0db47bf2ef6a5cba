"""Card lists in and out. This is heavy work, so it runs in a client and never in the service."""

from controller.store.lists.columns import FIELDS
from controller.store.lists.export import export_cards
from controller.store.lists.importing import preview_import
from controller.store.lists.preview import ImportOptions, PlannedRow, Preview, Remark
from controller.store.lists.sheet import MOST_BYTES, MOST_ROWS

__all__ = [
    "FIELDS",
    "MOST_BYTES",
    "MOST_ROWS",
    "ImportOptions",
    "PlannedRow",
    "Preview",
    "Remark",
    "export_cards",
    "preview_import",
]
