"""The `[mqtt]` table."""

from typing import Annotated

from msgspec import Meta

from controller.site.keys import Keys, about


class MqttKeys(Keys, frozen=True, kw_only=True):
    host: Annotated[str, about("The broker")]
    port: Annotated[int, Meta(ge=1, le=65535)] = 1883
    id: Annotated[str, about("Topics start with doorward/<id>/")] = "doorward"
    commands: Annotated[bool, about("Let MQTT messages unlock doors")] = False
