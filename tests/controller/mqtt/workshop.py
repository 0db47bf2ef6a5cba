"""A one-door site on a broker."""

from hal.cards.spelling import parse
from hal.sim.wiegand import WiegandSim
from tests.waiting import until

ANN = "118:1603"
ROOT = "doorward/workshop"
SET = f"{ROOT}/doors/front/set"
DOORS = """
[site]
name = "Zoë's workshop"
clock = "trusted"

[readers.front]
type = "wiegand"
d0 = "gpio23"
d1 = "gpio24"
door = "front"
away_seconds = 0.05

[doors.front]
lock = "gpio17"
contact = "gpio22"
unlock_seconds = 600
"""


def site(port, keys="", doors=DOORS):
    return f'{doors}\n[mqtt]\nhost = "127.0.0.1"\nport = {port}\nid = "workshop"\n{keys}\n'


async def online(rig, port, keys="", doors=DOORS):
    await rig.start(site(port, keys, doors))
    await until(lambda: rig.status().mqtt.online)


def present(rig, card, keys="", d0="gpio23", d1="gpio24"):
    reader = WiegandSim(rig.pins, d0=d0, d1=d1)
    rig.far_side.callback(reader.close)
    reader.present(parse(card))
    if keys:
        reader.press(keys)
