"""A fleet in words, for the command line and the web UI."""

from controller.admin.status import ControllerStatus


def standing(controller: ControllerStatus) -> str:
    if controller.role == "source":
        return "the source"
    if controller.behind is None:
        return "catching up" if controller.online and not controller.trouble else "not known"
    if controller.behind == 0:
        return "up to date"
    return f"{controller.behind:,} change{'s' * (controller.behind > 1)} behind"
