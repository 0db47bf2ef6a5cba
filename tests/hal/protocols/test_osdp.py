from hypothesis import given
from hypothesis import strategies as st

from hal.protocols.osdp import Packet, ReplyDecoder, id_request
from hal.readers.osdp.session import Session

ACK = bytes.fromhex("53e508000440d296")
ACK_WITH_CHECKSUM = bytes.fromhex("538007000040e6")


def test_id_request_is_the_one_that_libosdp_begins_with():
    session = Session(101, None)
    assert id_request(101) == session.next_packet()
    session.close()


@given(st.binary(max_size=40), st.integers(1, 20))
def test_same_packets_however_the_bytes_are_split(noise, size):
    data, decoder = b"\xff" + ACK + id_request(1) + ACK_WITH_CHECKSUM + noise, ReplyDecoder()
    found = [each for start in range(0, len(data), size) for each in decoder.feed(data[start : start + size])]
    assert found == ReplyDecoder().feed(data)
    assert found[:2] == [Packet(101, ACK), Packet(0, ACK_WITH_CHECKSUM)]


@given(st.binary())
def test_no_noise_outlasts_the_next_request(noise):
    decoder = ReplyDecoder()
    decoder.feed(noise)
    decoder.expect(id_request(101))
    assert decoder.feed(ACK) == [Packet(101, ACK)]


@given(st.integers(0, len(ACK) * 8 - 1))
def test_flipped_bit_is_no_packet(place):
    damaged = (int.from_bytes(ACK) ^ 1 << place).to_bytes(len(ACK))
    assert not any(isinstance(each, Packet) for each in ReplyDecoder().feed(damaged))
