import re
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.protocols.framing import Damaged
from hal.protocols.ix6 import (
    Answer,
    Banner,
    Cards,
    Command,
    Fault,
    Ix6Decoder,
    Restarted,
    Status,
    WasReset,
    encode,
    split,
)

REPORT = "iX6 Ver 1.1 08082014 HW Ver AD24, Reader ID 001111, Poll Address 0000, P3F ,TU 16"
CARD = b"\x024B00423C15\r\n\x03"
MESSAGES = {
    CARD: [Cards("4B00423C15")],
    b"\x0202006EC0C86\r\n\x03": [Cards("02006EC0C86")],
    b"\x02\r\n\x03": [Cards("")],
    b"\x06": [Answer(True, b"\x06")],
    b"\x15": [Answer(False, b"\x15")],
    b"\x02\x06\r\n\x03": [Answer(True, b"\x06")],
    b"NAK\r\n": [Answer(False, b"NAK")],
    b"\x02\x00\r\n\x03": [Status(False, b"\x00\r\n")],
    b"\x02\x01\n\r\x03": [Status(True, b"\x01\n\r")],
    b"\x0200\n\r\x03": [Status(False, b"00\n\r")],
    b"\x0201\r\n\x03": [Status(True, b"01\r\n")],
    b"Err4": [Fault(4)],
    b"Err8 Tuning at High Limit Warning\r\n": [Fault(8)],
    b"\x02Err1\r\n\x03": [Fault(1)],
    f"{REPORT}\r\n".encode(): [Restarted(), Banner(REPORT)],
    f"\x02{REPORT}\r\n\x03".encode(): [Restarted(), Banner(REPORT)],
    b"iX7 Ver 2, new field\r": [Restarted(), Banner("iX7 Ver 2, new field")],
    b"Poll Address and Poll Password reset to 0000 - (Restarting reader now).\r\n": [WasReset()],
}

numbers = st.text("0123456789ABCDEF", min_size=10, max_size=11)
pieces = st.sampled_from([*MESSAGES, b"\x02", b"\x03", b"\r\n", b"iX", b"Err", b"A" * 330])
streams = st.lists(pieces | st.binary(max_size=12), max_size=12).map(b"".join)


def decode(*chunks):
    decoder = Ix6Decoder()
    return [frame for chunk in chunks for frame in decoder.feed(chunk)]


def cards_in(*chunks):
    return [frame.text for frame in decode(*chunks) if isinstance(frame, Cards) and frame.text]


@pytest.mark.parametrize(
    ("address", "command", "parameters", "text"),
    [
        (0x1234, Command.STRIKE_PERIOD, "00", "123412008ABB"),
        (0, Command.SEND_STATUS, "", "00001452B5"),
        (0, Command.NEW_ADDRESS, "1234", "0000151234BB55"),
        (0, Command.SYSTEM, "00", "00001600A9D5"),
        (0, Command.SYSTEM, "01", "00001601B9F4"),
        (0, Command.NEW_PASSWORD, "3333", "00001733339005"),
        (0, Command.NEW_PASSWORD, "0000", "0000170000C6F3"),
        (0, Command.SEND_ALL_CARDS, "", "0000110210"),
        (0, Command.PERFORM_STRIKE, "01", "000013014601"),
    ],
)
def test_known_commands(address, command, parameters, text):
    assert encode(address, command, bytes.fromhex(parameters)) == f"\x02{text}\x03".encode()


@pytest.mark.parametrize("data", MESSAGES)
def test_each_message_whole_and_byte_by_byte(data):
    expected = [*MESSAGES[data], Cards("4B00423C15")]
    assert decode(data, CARD) == expected
    assert decode(*(bytes([byte]) for byte in data + CARD)) == expected


def test_report_counts_without_an_end_and_in_the_middle_of_a_card():
    assert decode(REPORT.encode()) == [Restarted()]
    damaged, *rest = decode(b"\x024B004", REPORT.encode(), b"\r\n")
    assert (damaged.reason, rest) == ("truncated", [Restarted(), Banner(REPORT)])
    assert Banner(REPORT).address == 0


def test_echoed_command_is_no_card():
    assert not cards_in(encode(0, Command.SEND_ALL_CARDS))  # ten hex digits between STX and ETX


@given(streams, st.lists(st.integers(0, 800), max_size=12))
def test_any_split_gives_the_same_frames(stream, cuts):
    edges = [0, *sorted(cuts), 10_000]
    assert decode(*(stream[start:end] for start, end in pairwise(edges))) == decode(stream)


@given(streams, numbers)
def test_card_after_anything_is_read(noise, number):
    assert decode(noise, f"\x02{number}\r\n\x03".encode())[-1] == Cards(number)


@given(streams)
def test_only_a_whole_frame_yields_digits(stream):
    for text in cards_in(stream):
        assert re.search(b"\x02" + re.escape(text.encode()) + b"(\r\n|\n\r)\x03", stream)


@given(numbers, st.data())
def test_frame_with_a_byte_lost_or_spoilt_is_never_its_card(number, data):
    frame = f"\x02{number}\r\n\x03".encode()
    place = data.draw(st.integers(0, len(frame) - 1))
    instead = data.draw(st.binary(max_size=1).filter(lambda byte: byte.upper() != frame[place : place + 1]))
    assert number not in cards_in(frame[:place] + instead + frame[place + 1 :])


@given(st.lists(numbers, max_size=50), st.sampled_from(["", ",", " ", "\r\n"]))
def test_a_run_gives_the_cards_that_were_sent_or_none(sent, separator):
    (frame,) = decode(f"\x02{separator.join(sent)}\r\n\x03".encode())
    cards = split(frame.text)
    assert cards == sent or (cards.reason == "ambiguous" and not separator)


@pytest.mark.parametrize(
    ("digits", "lengths", "result"),
    [
        (20, (10, 11), 2),
        (22, (10, 11), 2),
        (21, (10, 11), "ambiguous"),
        (110, (10, 11), "ambiguous"),
        (110, (10,), 11),
        (110, (11,), 10),
        (19, (10, 11), "length"),
        (21, (10,), "length"),
    ],
)
def test_runs(digits, lengths, result):
    cards = split("0" * digits, lengths)
    assert (cards.reason if isinstance(cards, Damaged) else len(cards)) == result
