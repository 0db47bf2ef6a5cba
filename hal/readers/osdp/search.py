"""Finds OSDP readers by asking who they are, which needs neither a key nor libosdp."""

from functools import partial
from typing import get_args

from hal.protocols.osdp import BROADCAST, Packet, ReplyDecoder, id_request
from hal.readers.bus import Request, SerialSettings
from hal.readers.osdp.conversation import REPLY_SECONDS, match
from hal.readers.osdp.settings import Speed
from hal.readers.scan import Found, Probe, probe

ADDRESSES = range(BROADCAST)
QUICK_SECONDS = 0.03  # at each address; a slower reader is found by its late reply


async def scan(port: str) -> list[Found]:
    async with probe(SerialSettings(port=port), ReplyDecoder) as asker:
        for baud in get_args(Speed):
            await asker.set_baud(baud)
            # Several readers answer a broadcast at once, so even a damaged reply shows the speed.
            damaged = asker.counters["bad_frames"]
            anyone = await asker.answer(_who(BROADCAST, REPLY_SECONDS))
            if (anyone or asker.counters["bad_frames"] > damaged) and (addresses := await _addresses(asker)):
                return [Found("osdp", {"port": port, "baud": baud, "address": each}) for each in addresses]
    return []


async def _addresses(asker: Probe[Packet]) -> list[int]:
    replies = [await asker.answer(_who(address, QUICK_SECONDS)) for address in ADDRESSES]
    return sorted({reply.address for reply in (*replies, *asker.unasked) if reply} - {BROADCAST})


def _who(address: int, seconds: float) -> Request[Packet]:
    packet = id_request(address)
    return Request(packet, partial(match, packet), timeout_seconds=seconds)
