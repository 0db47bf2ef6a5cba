"""A real Mosquitto on loopback, a cable to it that can be cut or stalled, and an independent client."""

import json
import os
import select
import shutil
import socket
import subprocess
import threading
from contextlib import suppress

import pytest
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from tests.waiting import until, wait_until

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")


def need_mosquitto():
    if MOSQUITTO is None:
        reason = "Mosquitto is not installed: apt install mosquitto"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


class Broker:
    def __init__(self, path):
        self._config = path / "mosquitto.conf"
        self.process = None
        self._reserved = socket.socket()  # bound and not listening: nobody else is given the port meanwhile
        self._reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reserved.bind(("127.0.0.1", 0))
        self.port = self._reserved.getsockname()[1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        self._reserved.close()

    def start(self, settings="allow_anonymous true"):
        user = "user root\n" * (os.geteuid() == 0)  # else it gives up root, and cannot read the test's files
        self._config.write_text(f"{user}set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self.process = subprocess.Popen([MOSQUITTO, "-c", self._config], stderr=subprocess.DEVNULL)

        def listening():
            assert self.process.poll() is None, "Mosquitto did not start"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_until(listening)

    def stop(self):
        """As a crash: nothing retained is kept, and no will is sent."""
        if self.process:
            self.process.kill()
            self.process.wait()


class Cable:
    """A TCP relay to the broker."""

    def __init__(self, broker):
        self._broker = broker
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.plugged = True
        self.stalled = False  # both ends stay connected, and what they send waits
        self.bytes_left = None  # to the client, before the connection is cut once
        self.only_version_3 = False
        self._closed = False
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def close(self):
        self._closed = True
        self._thread.join()
        self._listener.close()

    def _relay(self):
        pairs = []
        while not self._closed:
            ends = [end for pair in pairs for end in pair if not self.stalled]
            ready, _, _ = select.select([self._listener, *ends], [], [], 0.01)
            if self._listener in ready:
                pairs.append(self._accept())
            for pair in list(pairs):
                if not (self.plugged and all(self._carry(pair, end) for end in pair if end in ready)):
                    pairs.remove(pair)
                    for end in pair:
                        end.close()
        for end in (end for pair in pairs for end in pair):
            end.close()

    def _accept(self):
        pair = self._listener.accept()[0], socket.socket()
        for end in pair:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.plugged:
            pair[1].connect_ex(("127.0.0.1", self._broker.port))
        return pair

    def _carry(self, pair, end):
        client, broker = pair
        if self.stalled:
            return True
        with suppress(OSError):
            data = end.recv(4096)
            if self.only_version_3 and b"\0\4MQTT\5" in data:
                client.sendall(bytes.fromhex("20020001"))  # CONNACK: unacceptable protocol version
                return False
            if end is broker and self.bytes_left is not None:
                self.bytes_left -= len(data)
                if self.bytes_left < 0:
                    self.bytes_left = None
                    return False
            (broker if end is client else client).sendall(data)
            return bool(data)
        return False


class Onlooker:
    """Sees every message on the broker, and can publish any."""

    def __init__(self, broker, prepare=lambda client: None):
        self.messages = []
        subscribed = threading.Event()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, protocol=MQTTv5, reconnect_on_failure=False
        )
        client.on_message = lambda _, __, message: self.messages.append((message.topic, message.payload))
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_connect = lambda *_: client.subscribe("#")
        prepare(client)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        wait_until(subscribed.is_set)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(20)

    def on(self, topic):
        return [payload for seen, payload in self.messages if seen == topic]

    def json(self, topic):
        return [json.loads(payload) for payload in self.on(topic) if payload]

    def latest(self, prefix=""):
        """The last message of each topic, unless it was an empty one that cleared it."""
        return {
            topic: payload
            for topic, payload in dict(self.messages).items()
            if payload and topic.startswith(prefix)
        }

    async def sees(self, topic, payload=None, **fields):
        """Wait until the last message on `topic` is this payload, or JSON with these fields."""

        def seen():
            last = self.latest().get(topic)
            return last and (last == payload if payload else fields.items() <= json.loads(last).items())

        await until(seen)
