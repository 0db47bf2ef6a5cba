from hypothesis import given
from hypothesis import strategies as st

from hal.protocols.onewire import Rom, crc8, parse_listing


def test_crc_has_the_catalogue_check_value():
    assert crc8(b"123456789") == 0xA1


def test_the_rom_of_maxims_worked_example():
    rom = Rom(family=0x02, address=0, identity=0x01B81C)
    assert bytes(rom) == bytes.fromhex("02 1C B8 01 00 00 00 A2")
    assert rom.name == "02-00000001b81c"


def test_an_em_card_has_the_name_it_has_on_other_links():
    [rom] = parse_listing("01-014b00423c15\n")
    assert (rom.family, rom.address, rom.card) == (1, 1, "em:4B00423C15")


def test_only_whole_names_count():
    assert parse_listing("not found.\n") == set()
    assert parse_listing("01-014b00423c\n01-014b00423c1500\nx01-014b00423c15\n") == set()


@given(st.sets(st.builds(Rom, st.integers(0, 255), st.integers(0, 255), st.integers(0, 2**40 - 1))))
def test_a_listing_reads_back(roms):
    assert parse_listing("".join(f"{rom.name}\n" for rom in roms)) == roms
