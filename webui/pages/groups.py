"""Groups: which doors, on which schedules."""

from flask import Blueprint, render_template, request
from flask.typing import ResponseReturnValue

from controller.access.records import Group, Permit
from controller.admin import operations as op
from webui.accounts.roles import Role
from webui.guard import needs
from webui.installation import call, ruled_doors, rules
from webui.pages import forms

blueprint = Blueprint("groups", __name__, url_prefix="/groups")


@blueprint.get("")
@needs(Role.VIEWER)
def index() -> str:
    return render_template("groups.html", groups=rules().groups)


@blueprint.get("/edit")
@needs(Role.VIEWER)
def edit() -> str:
    group = forms.named(rules().groups, "group")
    permits = group.permits if group else ()
    # A door that has left the site file keeps its row, or saving would drop it unseen.
    doors = dict.fromkeys([*ruled_doors(), *(permit.door for permit in permits)])
    given = {door: [permit.schedule for permit in permits if permit.door == door] for door in doors}
    return render_template("group.html", group=group, given=given, schedules=sorted(rules().schedules))


@blueprint.post("/edit")
@needs(Role.ADMIN)
def save() -> ResponseReturnValue:
    name = forms.name_for(rules().groups, "group")
    permits = [
        Permit(key.removeprefix("door."), schedule)
        for key, schedule in request.form.items(multi=True)
        if key.startswith("door.")
    ]
    call(op.PutGroup(Group(name, tuple(permits))))
    return forms.done(f"saved the group {name}", ".index")


@blueprint.post("/delete")
@needs(Role.ADMIN)
def delete() -> ResponseReturnValue:
    call(op.DeleteGroup(forms.text("name")))
    return forms.done(f"deleted the group {forms.text('name')}", ".index")
