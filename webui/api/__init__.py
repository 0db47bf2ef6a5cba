"""The JSON API. Importing a module of endpoints adds them to the blueprint."""

from webui.api import controllers, doors, files, metrics, openapi, people, rules  # noqa: F401
from webui.api.endpoints import blueprint

__all__ = ["blueprint"]
