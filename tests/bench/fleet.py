"""From revoking a card at the source to its denial at every follower, beside the broker's own delivery time.

Each controller is a whole service in a process of its own. The broker's time is that of a message of the
same size from one bare paho client to as many others, also a process each. The rounds alternate.
"""

import asyncio
import gc
import multiprocessing
import os
import socket
import statistics
import tempfile
import time
from pathlib import Path

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from controller.admin import operations as op
from controller.admin.client import AdminClient
from controller.cli.service import stop_signal
from controller.fleet.key import FleetKey
from controller.service.run import service
from controller.store.folder import DataFolder
from tests.broker import Broker, Onlooker
from tests.controller.fleet.site import SITE, many
from tests.waiting import wait_until

FOLLOWERS, CARDS, ROUNDS = 20, 10_000, 30
QUIET_SECONDS = 0.4  # for a round and all that follows it, while this process keeps still
TARGET = 5

processes = multiprocessing.get_context("fork")
denied_at = processes.RawArray("d", FOLLOWERS)
arrived_at = processes.RawArray("d", FOLLOWERS)
round_number = processes.RawValue("i", 0)


def revoked_card():
    return f"em:{round_number.value:010X}"


def run_controller(path, follower):
    async def serve():
        stop = stop_signal()
        async with service(path / "site.toml", DataFolder(path / "data")) as controller:

            def ask_the_door(_):
                now = controller.records.clock.now()
                if controller.installation.panel.explain(revoked_card(), "front", now).reason == "lost":
                    denied_at[follower] = denied_at[follower] or time.monotonic()

            if follower is not None:
                controller.on_roster.append(ask_the_door)
            gc.freeze()
            await stop.wait()

    asyncio.run(serve())


def bare_client(port):
    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return client


def run_subscriber(port, number):
    client = bare_client(port)
    client.subscribe("bare")
    client.on_message = lambda *_: arrived_at.__setitem__(number, time.monotonic())
    client.loop_forever(timeout=60)


def last_of(times, act):
    times[:] = [0.0] * FOLLOWERS
    start = time.monotonic()
    act()
    time.sleep(QUIET_SECONDS)
    wait_until(lambda: all(times))
    return max(times) - start


def measure(top, broker, children):
    def start(target, *arguments):
        children.append(processes.Process(target=target, args=arguments))
        children[-1].start()

    def start_controller(name, key, follower=None):
        folder = DataFolder(top / name / "data")
        folder.create()
        key.save(folder)
        site = SITE.format(id=name, port=broker.port, d0="gpio23", d1="gpio24", lock="gpio17")
        (top / name / "site.toml").write_text(site)
        start(run_controller, top / name, follower)
        wait_until(folder.socket.exists, 120)
        return AdminClient(folder, by="bench")

    def level():
        time.sleep(0.2)
        return sum(each.online and each.behind == 0 for each in source.call(op.GetControllers())) > FOLLOWERS

    key = FleetKey.of_source()
    source = start_controller("hq", key)
    source.apply(op.ApplyChange("imported", "sample"), many(CARDS))
    for number in range(FOLLOWERS):
        start(run_subscriber, broker.port, number)
        start_controller(f"f{number}", FleetKey.parse(key.text(signing=False)), number)
    wait_until(level, 300)

    def revoke():
        source.call(op.EditCard(revoked_card(), state="lost"))

    onlooker = Onlooker(broker)
    last_of(denied_at, revoke)
    payload = os.urandom(len(onlooker.on("doorward/hq/fleet/changes")[-1]))
    onlooker.close()
    publisher = bare_client(broker.port)
    fleet, bare = [], []
    for round_number.value in range(1, ROUNDS + 1):
        fleet.append(last_of(denied_at, revoke))
        publisher.loop(0)
        bare.append(last_of(arrived_at, lambda: publisher.publish("bare", payload)))
    return fleet, bare, len(payload)


def main():
    os.environ["GPIOZERO_PIN_FACTORY"] = "mock"
    children = []
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder)) as broker:
        broker.start()
        try:
            fleet, bare, size = measure(Path(folder), broker, children)
        finally:
            for child in children:
                child.terminate()
            for child in children:
                child.join()
    print(f"{FOLLOWERS} followers, {CARDS:,} cards, {ROUNDS} rounds, {size} bytes a change")
    print(f"{'':<32}{'median':>10}{'worst':>10}")
    for label, times in (("revoked to denied everywhere", fleet), ("the broker's own delivery", bare)):
        print(f"{label:<32}{statistics.median(times) * 1000:7.1f} ms{max(times) * 1000:7.1f} ms")
    ratio = statistics.median(fleet) / statistics.median(bare)
    print(f"{'ratio':<32}{ratio:10.1f}  (target: {TARGET} or less)")


if __name__ == "__main__":
    main()
