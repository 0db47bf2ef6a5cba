"""The site file, which describes the hardware."""

from controller.site.model import Site, SiteReader
from controller.site.reading import BadSite, describe, load, parse, read_text

__all__ = ["BadSite", "Site", "SiteReader", "describe", "load", "parse", "read_text"]
