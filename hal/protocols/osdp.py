"""The envelope of an OSDP packet: enough to tell whose it is and where it ends. libosdp reads the rest."""

from binascii import crc_hqx
from typing import NamedTuple

from hal.protocols.framing import Damaged, Decoder

SOM = 0x53
MARK = 0xFF  # may precede a packet
REPLY = 0x80  # in the address
BROADCAST = 0x7F
MAX_PACKET_BYTES = 1440

_MIN_PACKET_BYTES = 7
_SEQUENCE = 0x03  # in the control byte
_USES_CRC = 0x04  # likewise; without it, a one-byte checksum
_CMD_ID = 0x61


class Packet(NamedTuple):
    address: int
    data: bytes  # from SOM to the check


class ReplyDecoder(Decoder[Packet]):
    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Packet | Damaged]:
        buffer = self._buffer
        buffer += data
        found: list[Packet | Damaged] = []
        while (start := buffer.find(SOM)) >= 0:
            del buffer[:start]
            if len(buffer) < 4:
                return found
            length = int.from_bytes(buffer[2:4], "little")
            if not (buffer[1] & REPLY and _MIN_PACKET_BYTES <= length <= MAX_PACKET_BYTES):
                del buffer[0]
            elif len(buffer) < length:
                return found
            elif _intact(packet := bytes(buffer[:length])):
                found.append(Packet(packet[1] ^ REPLY, packet))
                del buffer[:length]
            else:
                found.append(Damaged("checksum"))
                del buffer[0]
        buffer.clear()
        return found

    def expect(self, request: bytes | None) -> None:
        """Readers only speak when spoken to, so half a packet from before now will never be finished."""
        self._buffer.clear()


def answers(request: bytes, reply: Packet) -> bool:
    """A reply has its request's address, and its sequence number or, to say "busy" or "start again", 0."""
    _, address, _, _, control = request.removeprefix(bytes((MARK,)))[:5]
    return address in (reply.address, BROADCAST) and reply.data[4] & _SEQUENCE in (control & _SEQUENCE, 0)


def id_request(address: int) -> bytes:
    """osdp_ID with sequence number 0, which a reader answers in any state."""
    body = bytes((SOM, address, 9, 0, _USES_CRC, _CMD_ID, 0))
    return bytes((MARK,)) + body + _crc(body)


def _intact(packet: bytes) -> bool:
    return packet[-2:] == _crc(packet[:-2]) if packet[4] & _USES_CRC else sum(packet) & 0xFF == 0


def _crc(body: bytes) -> bytes:
    return crc_hqx(body, 0x1D0F).to_bytes(2, "little")
