import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU

from hal.protocols import jbus
from hal.protocols.framing import Damaged
from hal.protocols.hyperx import words
from hal.protocols.hyperx.words import Command
from hal.protocols.jbus import Frame, FrameDecoder, Function

H = bytes.fromhex
MANUAL = [
    (jbus.read_words(1, 0x39), "01 03 00 39 00 01 54 07", "01 83 02 C0 F1"),
    (jbus.read_words(1, Command.STATUS), "01 03 00 40 00 01 85 DE", "01 03 02 00 7D 78 65"),
    (jbus.read_words(1, Command.MODULES), "01 03 00 41 00 01 D4 1E", "01 03 02 FA FE 7B 64"),
    (jbus.read_words(1, Command.GET_TAG, 4), "01 03 00 42 00 04 E4 1D", "01 03 08 3031323339393939 B8 C5"),
    (jbus.write_word(1, Command.EMISSION, words.emission(False)), "01 06 00 43 00 01 B9 DE", None),
    (jbus.write_bit(1, Command.RELAY, False), "01 05 00 44 00 00 8D DF", None),
    (jbus.write_bit(1, Command.RESET, False), "01 05 00 45 00 00 DC 1F", None),
    (jbus.write_word(1, Command.PERSISTENCE, words.persistence(2)), "01 06 00 46 00 28 68 01", None),
    (jbus.write_word(1, Command.LED, words.led("red", 0.25)), "01 06 00 47 05 00 3A 8F", None),
    (jbus.read_words(1, Command.GET_TAG, 3), "01 03 00 42 00 03 A5 DF", "01 03 06 010203040506 9B B3"),
    (jbus.read_words(1, Command.RETRANSMIT, 3), "01 03 00 48 00 03 85 DD", "01 03 06 010203040506 9B B3"),
    (jbus.read_words(1, Command.INIT_ERRORS), "01 03 00 4F 00 01 B5 DD", "01 03 02 00 00 B8 44"),
]
MESSAGE = H("02 04 0B 30 41 42 43 33 34 35 36 37 38 39 65 EC")

codes = st.text(st.characters(min_codepoint=0x20, max_codepoint=0x5F), min_size=2, max_size=34)
frames = st.builds(
    jbus.counted,
    st.integers(1, 12),
    st.sampled_from([Function.READ_WORDS, Function.MESSAGE]),
    codes.map(str.encode),
)


def decode(data, size=10_000):
    decoder = FrameDecoder()
    return [item for at in range(0, len(data), size) for item in decoder.feed(data[at : at + size])]


def whole(items):
    return [item for item in items if isinstance(item, Frame)]


@pytest.mark.parametrize(("request_frame", "sent", "received"), MANUAL)
def test_the_manuals_exchanges(request_frame, sent, received):
    assert request_frame.encode() == H(sent)
    assert FrameDecoder(jbus.request_length).feed(H(sent)) == [request_frame]
    [reply] = decode(H(received or sent))
    assert reply.answers(request_frame)
    assert reply.encode() == H(received or sent)


def test_an_error_reply_is_named():
    [reply] = decode(H("01 83 02 C0 F1"))
    assert jbus.describe_error(reply.error) == "JBUS error 2 (command unknown)"
    assert jbus.describe_error(9) == "JBUS error 9 (not in the manual)"


def test_the_interrupt_message():
    assert decode(MESSAGE) == [jbus.counted(2, Function.MESSAGE, b"0ABC3456789")]


def test_the_manuals_damaged_reply_is_blamed_at_once_and_once_only():
    decoder = FrameDecoder()
    assert decoder.feed(H("01 03 06 01 02 03 04 05 16 9B B3")) == [Damaged("checksum", "11 bytes")]
    [reply] = decoder.feed(H("01 03 06 01 02 03 04 05 06 9B B3"))
    assert reply.data == H("010203040506")


@pytest.mark.parametrize(
    "reply",
    [
        jbus.counted(2, Function.READ_WORDS, b"ab"),
        jbus.counted(1, Function.READ_WORDS, b"abcd"),
        jbus.counted(1, Function.MESSAGE, b"ab"),
        jbus.write_word(1, Command.STATUS, 1),
    ],
)
def test_another_address_length_or_function_is_no_answer(reply):
    assert not reply.answers(jbus.read_words(1, Command.STATUS))


@given(st.binary(max_size=80))
def test_the_crc_is_pymodbuss(data):
    assert jbus.crc(data).to_bytes(2, "little") == FramerRTU.compute_CRC(data).to_bytes(2)


@given(st.lists(frames, max_size=5), st.integers(1, 50))
def test_any_split_gives_the_same_frames_and_no_damage(sent, size):
    assert decode(b"".join(frame.encode() for frame in sent), size) == sent


@given(st.binary(max_size=100), frames, st.integers(1, 50))
def test_noise_never_costs_the_next_frame(noise, frame, size):
    assert decode(noise + frame.encode(), size)[-1] == frame


@given(frames, frames, st.data())
def test_half_a_frame_is_damage_and_the_next_is_whole(first, second, data):
    half = first.encode()[: data.draw(st.integers(1, len(first.encode()) - 2))]
    found = decode(half + second.encode(), data.draw(st.integers(1, 50)))
    assert whole(found) == [second]
    assert isinstance(found[0], Damaged)


def test_no_flipped_bit_leaves_a_frame():
    number = int.from_bytes(MESSAGE)
    for bit in range(8 * len(MESSAGE)):
        assert not whole(decode((number ^ 1 << bit).to_bytes(len(MESSAGE))))


def test_endless_noise_is_not_kept():
    decoder = FrameDecoder()
    for _ in range(50):
        decoder.feed(bytes(range(256)) + b"\x01\x03\x40")
    assert len(decoder._buffer) < 70
