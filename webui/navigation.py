"""The menu. A new page takes one `Tab` here; its role and its address come from its route."""

from dataclasses import dataclass

from flask import current_app, request, url_for

from webui.guard import access_of, can


@dataclass(frozen=True, slots=True)
class Tab:
    label: str
    endpoint: str
    also: str = ""  # another blueprint whose pages lie below this one

    def covers(self, blueprint: str | None) -> bool:
        return blueprint in (self.endpoint.partition(".")[0], self.also)


@dataclass(frozen=True, slots=True)
class Section:
    label: str
    icon: str
    tabs: tuple[Tab, ...]


SECTIONS = (
    Section("Overview", "door", (Tab("Overview", "overview.show"),)),
    Section(
        "People",
        "people",
        (
            Tab("People", "people.index", "cards"),
            Tab("Check a card", "explain.show"),
            Tab("Card lists", "lists.show"),
        ),
    ),
    Section(
        "Rules",
        "calendar",
        (
            Tab("Groups", "groups.index"),
            Tab("Schedules", "schedules.index"),
            Tab("Holidays", "holidays.index"),
            Tab("Doors", "door_rules.index"),
        ),
    ),
    Section("Events", "list", (Tab("Events", "events.index"), Tab("Roll call", "events.roll_call"))),
    Section(
        "Hardware",
        "chip",
        (
            Tab("Doors and readers", "hardware.index", "readers"),
            Tab("Pins", "hardware.pins"),
            Tab("Site", "site_file.show"),
        ),
    ),
    Section(
        "System",
        "sliders",
        (
            Tab("System", "system.show"),
            Tab("Controllers", "controllers.index"),
            Tab("Admins", "admins.index"),
            Tab("API tokens", "admins.tokens"),
        ),
    ),
    Section("Demo", "play", (Tab("Demo", "simulator.show"),)),
)


@dataclass(frozen=True, slots=True)
class Link:
    label: str
    url: str
    current: bool
    icon: str = ""


@dataclass(frozen=True, slots=True)
class Menu:
    sections: list[Link]
    tabs: list[Link]  # empty on a page below a tab, which has a link back instead


def navigation() -> Menu:
    """The menu for this request, without what is absent here or beyond the user's role."""
    menu = Menu([], [])
    for section in SECTIONS:
        tabs = [
            Link(tab.label, url_for(tab.endpoint), tab.endpoint == request.endpoint)
            for tab in section.tabs
            if _is_open(tab.endpoint)
        ]
        if tabs:
            current = any(tab.covers(request.blueprint) for tab in section.tabs)
            menu.sections.append(Link(section.label, tabs[0].url, current, section.icon))
        if len(tabs) > 1 and any(tab.current for tab in tabs):
            menu.tabs.extend(tabs)
    return menu


def _is_open(endpoint: str) -> bool:
    if endpoint not in current_app.view_functions:
        return False
    role = access_of(current_app, endpoint).role
    return role is None or can(role)
