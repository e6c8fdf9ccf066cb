"""The codes beyond L1, against check values that were computed apart from this library."""

import csv

import numpy as np
import pytest

from millifix import InputError, read_code_tables
from millifix.signals.catalog import signal_named
from support.bands import every_code
from support.data import shared_file


def rows(name):
    return list(csv.DictReader(shared_file(f"codes/{name}.csv").read_text().splitlines()))


def in_hex(chips):
    return np.packbits(chips < 0).tobytes().hex().upper()


@pytest.mark.parametrize(
    ("name", "file", "first_prn", "prefixes"),
    [
        ("gps-l5", "gps_l5", 1, ("i_", "q_")),
        ("qzss-l5", "gps_l5", 193, ("i_", "q_")),
        ("gps-l2c", "gps_l2c", 1, ("cm_",)),
        ("qzss-l2c", "gps_l2c", 193, ("cm_",)),
        ("galileo-e5a", "galileo_e5a", 1, ("i_", "q_")),
        ("beidou-b2a", "beidou_b2a", 1, ("data_", "pilot_")),
        ("beidou-b1i", "beidou_b1i", 1, ("",)),
    ],
)
def test_every_code_begins_and_ends_as_it_should(name, file, first_prn, prefixes):
    signal = signal_named(name)
    by_prn = {int(row["prn"]): row for row in rows(file)}
    for number in signal.numbers:
        row = by_prn[first_prn + number - 1]
        for component, prefix in zip(signal.components, prefixes, strict=True):
            chips = component.primary_code(number, every_code())
            own = chips[chips != 0]

            assert (len(chips), len(own)) == (signal.code_length, signal.code_length * signal.duty)
            assert (in_hex(own[:24]), in_hex(own[-24:])) == (
                row[f"{prefix}first_24"],
                row[f"{prefix}last_24"],
            )


def test_glonass_has_one_code():
    chips = signal_named("glonass-g1").components[0].primary_code(7, {})

    assert (len(chips), in_hex(chips[:24]), in_hex(chips[-24:])) == (511, "FE0F7C", "343BC3")


def test_the_secondary_codes_of_b2a():
    pilot = signal_named("beidou-b2a").components[1]
    for row in rows("beidou_b2a"):
        assert in_hex(pilot.secondary_code(int(row["prn"]), {})[:24]) == row["secondary_first_24"]


@pytest.mark.parametrize("damage", [lambda text: text[:2000], lambda text: text.replace("30305", "30306")])
def test_a_damaged_table_of_e5a_is_refused(damage):
    with pytest.raises(InputError, match="not Galileo E5a's"):
        read_code_tables(damage(shared_file("codes/galileo_e5a.csv").read_text()).encode())
