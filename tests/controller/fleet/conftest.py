from contextlib import AsyncExitStack

import pytest

from tests.controller.fleet.site import Fleet
from tests.controller.mqtt.conftest import broker, cable, look, rig  # noqa: F401


@pytest.fixture
async def fleet(rig, broker):  # noqa: F811
    async with AsyncExitStack() as running:
        fleet = Fleet(rig.path, broker, running)
        await fleet.found()
        yield fleet
