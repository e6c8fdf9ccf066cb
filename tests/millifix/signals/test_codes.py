import csv

import numpy as np
import pytest

from millifix.errors import InputError
from millifix.signals.catalog import SIGNALS, signal_named, signal_of
from support.data import shared_file

# The first ten chips in octal: IS-GPS-200 table 3-Ia, and PRN 193 to 202 for QZSS.
FIRST_CHIPS = {
    "G": "1440 1620 1710 1744 1133 1455 1131 1454 1626 1504 1642 1750 1764 1772 1775 1776 "
    "1156 1467 1633 1715 1746 1763 1063 1706 1743 1761 1770 1774 1127 1453 1625 1712",
    "J": "0727 0170 0030 0472 1237 0414 1050 1630 0571 0732",
}


def as_number(chips):
    return int("".join("1" if chip < 0 else "0" for chip in chips), 2)


@pytest.mark.parametrize("system", FIRST_CHIPS)
def test_ca_codes_start_as_specified(system):
    signal = signal_of(system)

    starts = [f"{as_number(signal.components[0].primary_code(n, {})[:10]):04o}" for n in signal.numbers]

    assert starts == FIRST_CHIPS[system].split()


def test_ca_codes_have_the_three_cross_correlations_of_a_gold_family():
    first, second = (np.fft.fft(signal_of(system).components[0].primary_code(3, {})) for system in "GJ")

    assert set(np.rint(np.fft.ifft(first * second.conj()).real)) == {-65, -1, 63}


@pytest.mark.parametrize(
    ("component", "number", "first", "last"),
    [
        (0, 1, 0o53773116, 0o42711657),
        (0, 32, 0o60523643, 0o52040645),
        (0, 63, 0o27571255, 0o47160627),
        (1, 1, 0o71676756, 0o13053205),
        (1, 32, 0o73077145, 0o34360276),
        (1, 63, 0o03210227, 0o56250500),
    ],
)
def test_b1c_codes_start_and_end_as_specified(component, number, first, last):
    code = signal_named("beidou-b1c").components[component].primary_code(number, {})

    assert (len(code), as_number(code[:24]), as_number(code[-24:])) == (10230, first, last)


def test_secondary_codes_are_as_specified():
    beidou, galileo = (signal_of(system).components[1].secondary_code(1, {}) for system in "CE")

    assert (len(beidou), as_number(beidou[:24]), as_number(beidou[-24:])) == (1800, 0o27516364, 0o67377026)
    assert (len(galileo), as_number(galileo)) == (25, 0b0011100000001010110110010)


def test_every_b1c_pilot_follows_the_weil_definition():
    squares = {k * k % 10243 for k in range(1, 10243)}
    pilot = signal_named("beidou-b1c").components[1]

    for row in csv.DictReader(shared_file("codes/beidou_b1c.csv").read_text().splitlines()):
        ks = range(int(row["pilot_p"]) - 1, int(row["pilot_p"]) + 99)
        bits = [(k % 10243 in squares) != ((k + int(row["pilot_w"])) % 10243 in squares) for k in ks]
        assert (pilot.primary_code(int(row["prn"]), {})[:100] < 0).tolist() == bits


def test_components_hold_all_the_power_but_that_of_boc_6_1():
    powers = [sum(abs(component.amplitude) ** 2 for component in signal.components) for signal in SIGNALS]

    l1c = 1 / 4 + 3 / 4 * (29 / 33) ** 2
    assert powers == pytest.approx([1, 10 / 11, 10 / 11, 1, 1, l1c, l1c, 1])


def test_cached_code_cannot_be_altered():
    with pytest.raises(ValueError, match="read-only"):
        signal_of("G01").components[0].primary_code(1, {})[0] = 0


def test_what_has_no_code_is_explained():
    with pytest.raises(InputError, match="G, E, C, J"):
        signal_of("R05")
    with pytest.raises(InputError, match="gps-l1ca"):
        signal_named("gps-l6")
    with pytest.raises(InputError, match="1 to 32"):
        signal_of("G00").components[0].primary_code(0, {})
    with pytest.raises(InputError, match="E1-B code table"):
        signal_of("E01").components[0].primary_code(1, {})


def test_l1c_codes_follow_the_published_parameters():
    squares = {k * k % 10223 for k in range(1, 10223)}
    data, pilot = signal_named("gps-l1c").components

    for row in list(csv.DictReader(shared_file("codes/gps_l1c.csv").read_text().splitlines()))[:32]:
        number = int(row["prn"])
        for component, name in ((data, "data"), (pilot, "pilot")):
            shift, at = int(row[f"{name}_w"]), int(row[f"{name}_p"]) - 1
            after = [(k % 10223 in squares) != ((k + shift) % 10223 in squares) for k in range(at, at + 50)]
            bits = component.primary_code(number, {})[at : at + 57] < 0
            assert bits.tolist() == [0, 1, 1, 0, 1, 0, 0, *after]
        first_bits = "".join(str(int(chip < 0)) for chip in pilot.secondary_code(number, {})[:11])
        assert int(first_bits, 2) == int(row["overlay_initial_octal"], 8)
