"""Discovery, against the options that Home Assistant documents for each MQTT platform."""

import json
import re
from functools import cache

from jinja2 import Environment, StrictUndefined

from controller.admin import operations as op
from tests.controller.mqtt.workshop import ANN, DOORS, ROOT, online, present, site
from tests.waiting import until

TOPIC = re.compile(r"homeassistant/(\w+)/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config")
COMMON = {"name", "unique_id", "device", "origin", "availability_topic", "entity_category", "state_topic"}
OPTIONS = {  # required, and optional
    "lock": ({"command_topic"}, {"value_template", "retain"}),
    "switch": ({"command_topic"}, {"value_template", "retain"}),
    "binary_sensor": ({"state_topic"}, {"value_template", "device_class"}),
    "event": ({"state_topic", "event_types"}, set()),
}
DEVICE_CLASSES = {"connectivity", "door", "lock", "problem", "safety", "smoke", "tamper"}
MORE_DOORS = """
[doors."Łódź"]
lock = "gpio27"
[doors."Lodz"]
lock = "gpio26"
[doors."大门"]
lock = "gpio16"
unlock_seconds = 600
"""

template = cache(Environment(undefined=StrictUndefined).from_string)


def entities(seen):
    return {topic: json.loads(payload) for topic, payload in seen.latest("homeassistant/").items()}


def states(seen):
    """What Home Assistant would show, by the entity's name."""
    latest = seen.latest()
    return {
        config["name"]: template(config["value_template"]).render(value_json=json.loads(latest[topic]))
        for config in entities(seen).values()
        if "value_template" in config and (topic := config["state_topic"]) in latest
    }


async def test_every_entity_follows_the_schema_whatever_its_name(rig, broker, look):
    doors = DOORS.replace("[site]", '[site]\nfire_input = "gpio5"\ntamper_input = "gpio6"') + MORE_DOORS
    seen = look()
    await online(rig, broker.port, "commands = true", doors)
    rig.pin("gpio5").drive_low()  # no fire
    await seen.sees(f"{ROOT}/availability", b"online")
    found = entities(seen)
    for topic, config in found.items():
        required, optional = OPTIONS[TOPIC.fullmatch(topic)[1]]
        assert required <= config.keys() <= COMMON | required | optional
        assert config.get("device_class", "door") in DEVICE_CLASSES
        assert config["device"]["identifiers"]
        assert (config["device"]["name"], config["origin"]["name"]) == ("Zoë's workshop", "Doorward")
        assert config["availability_topic"] == f"{ROOT}/availability"
        assert not config.get("retain")
    assert len({config["unique_id"] for config in found.values()}) == len(found)
    locks = {config["name"]: config["command_topic"] for topic, config in found.items() if "/lock/" in topic}
    assert locks == {name: f"{ROOT}/doors/{name}/set" for name in ("front", "Łódź", "Lodz", "大门")}
    assert {"Fire", "Tamper", "front contact", "front forced", "front reader"} <= states(seen).keys()

    await until(lambda: states(seen)["大门"] == "LOCKED")
    seen.publish(locks["大门"], "UNLOCK")
    await until(lambda: [states(seen)[name] for name in ("大门", "Łódź")] == ["UNLOCKED", "LOCKED"])


async def test_contacts_and_alarms_show_and_a_lock_without_commands_has_no_buttons(rig, broker, look):
    seen = look()
    await online(rig, broker.port)
    rig.pin("gpio22").drive_low()
    await until(lambda: states(seen).get("front contact") == "OFF")
    await rig.call(op.ClearAlarms())
    quiet = dict.fromkeys(("Alarm", "Duress", "Lockdown", "front", "front forced", "front held open"), "OFF")
    await until(lambda: states(seen) == quiet | {"front contact": "OFF", "front reader": "ON"})
    assert not any("command_topic" in config for config in entities(seen).values())
    rig.pin("gpio22").drive_high()
    await until(
        lambda: [states(seen)[name] for name in ("front contact", "front forced", "Alarm")] == ["ON"] * 3
    )


async def test_duress_shows_on_its_own_entity_and_nowhere_at_the_door(rig, broker, look):
    seen = look()
    await online(rig, broker.port, doors=DOORS.replace('contact = "gpio22"', ""))
    holder = (await rig.add(ANN)).holder
    await rig.call(op.SetPin(holder, "1234"))
    await rig.call(op.SetPin(holder, "4321", duress=True))
    await rig.cli("doors", "rules", "front", "--pin", "always")
    present(rig, ANN, "4321#")
    await until(lambda: states(seen).get("Duress") == "ON")
    await seen.sees(f"{ROOT}/doors/front/card", event_type="granted")
    assert states(seen)["Alarm"] == "OFF"
    assert not any(b"duress" in payload for topic, payload in seen.messages if "/doors/" in topic)


async def test_entities_go_with_their_doors(rig, broker, look):
    seen = look()
    await online(rig, broker.port, doors=DOORS + MORE_DOORS)
    await until(lambda: "大门" in states(seen))
    await rig.call(op.SetSite(site(broker.port, doors=DOORS + '[doors.Lodz]\nlock = "gpio26"')))
    await until(lambda: not {"大门", "Łódź"} & {config["name"] for config in entities(seen).values()})
    assert await rig.kinds("mqtt_online") == ["mqtt_online"]

    await rig.restart(site(broker.port))  # only the broker still knows of Lodz
    await until(lambda: not any("Lodz" in topic for topic in seen.latest()))
    assert "front" in states(seen)

    await rig.call(op.SetSite(DOORS))
    await until(lambda: not entities(seen))
    assert rig.status().mqtt is None
    later = look()
    await later.sees(f"{ROOT}/availability", b"offline")
    assert not entities(later)
