"""The time, backups and the version."""

from datetime import datetime

from flask import Blueprint, Response, render_template
from flask.typing import ResponseReturnValue

from controller.admin import operations as op
from controller.store.backup import MOST_BYTES
from controller.version import VERSION
from hal.errors import BadInput
from webui import transfers
from webui.accounts.roles import Role
from webui.guard import FORM_BYTES, needs
from webui.installation import call, here
from webui.pages import forms

blueprint = Blueprint("system", __name__, url_prefix="/system")


@blueprint.get("")
@needs(Role.ADMIN)
def show() -> str:
    return render_template("system.html", version=VERSION, most_bytes=MOST_BYTES)


@blueprint.post("/time")
@needs(Role.ADMIN)
def set_time() -> ResponseReturnValue:
    try:
        time = datetime.fromisoformat(forms.text("time"))
    except ValueError:
        raise BadInput("the browser did not send its time; this needs JavaScript") from None
    with here().logins.keeping_their_age():
        call(op.SetClock(time))
    return forms.done("the clock is set", ".show")


@blueprint.get("/backup")
@needs(Role.ADMIN)
def backup() -> Response:
    return transfers.backup()


@blueprint.post("/restore")
@needs(Role.ADMIN, max_bytes=MOST_BYTES + FORM_BYTES)
def restore() -> ResponseReturnValue:
    summary = transfers.restore(forms.upload().stream, keep_site=forms.ticked("keep_site"))
    return forms.done(f"restored the {summary}", ".show")
