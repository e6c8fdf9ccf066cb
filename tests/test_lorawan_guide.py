"""The LoRaWAN guide's tables follow from the airtime formula, and from messages that Millifix reads."""

import math
import re
from pathlib import Path

import pytest

from millifix import InputError, resolve_format
from millifix.recordings import compact, frames

PAGE = Path(__file__).parents[1] / "docs/guides/lorawan.md"
LORAWAN_OVERHEAD_BYTES = 13  # MHDR, FHDR with no options, FPort and MIC
FAIR_USE_S = 30  # a day, on The Things Network
DUTY_CYCLE_S = 864  # 1 % of a day
DWELL_S = 0.4
# Each data rate's spreading factor, bandwidth in kHz and largest payload, from Semtech's LoRaMac-node.
# Where that allows 242 bytes, 222 also passes a repeater.
REGIONS = {
    "EU868": {
        0: (12, 125, 51),
        1: (11, 125, 51),
        2: (10, 125, 51),
        3: (9, 125, 115),
        4: (8, 125, 222),
        5: (7, 125, 222),
    },
    "US915": {0: (10, 125, 11), 1: (9, 125, 53), 2: (8, 125, 125), 3: (7, 125, 222), 4: (8, 500, 222)},
    "AU915 and AS923": {2: (10, 125, 11), 3: (9, 125, 53), 4: (8, 125, 125), 5: (7, 125, 222)},
}


def airtime_s(payload_bytes, spreading_factor, bandwidth_khz):
    """Semtech's formula, with LoRaWAN's 8 preamble symbols, explicit header, CRC and coding rate of 4/5."""
    symbol_s = 2**spreading_factor / (bandwidth_khz * 1000)
    bits_per_symbol = spreading_factor - 2 * (symbol_s > 0.016)  # low data rate optimisation
    bits = 8 * (payload_bytes + LORAWAN_OVERHEAD_BYTES) - 4 * spreading_factor + 44
    return (8 + 4.25 + 8 + 5 * math.ceil(bits / (4 * bits_per_symbol))) * symbol_s


def compact_bytes(satellites):
    for length in range(1, 100):
        try:
            compact.unpack(bytes([0x10 + satellites]).ljust(length, b"\0"))
        except InputError:
            continue
        return length
    raise AssertionError("No length is accepted.")


def capture_bytes(duration_ms):
    return math.ceil(resolve_format("snappergps").sample_rate_hz * duration_ms / 8000)


def frame_sizes(payload_bytes, largest_bytes):
    frame = b"\xf0" + bytes(5) + b"\xff\xff" + bytes(largest_bytes - 8)
    room = len(frames.read_frame(frame).content)
    header = largest_bytes - room
    return [header + min(room, payload_bytes - sent) for sent in range(0, payload_bytes, room)]


def snapshots(largest_bytes):
    """The sizes of the messages that carry one snapshot, for each column of the tables."""
    chip = compact_bytes(8)
    yield [chip] if chip <= largest_bytes else frame_sizes(chip, largest_bytes)
    for duration_ms in (1, 2, 4, 12):
        yield frame_sizes(capture_bytes(duration_ms), largest_bytes)


def rows(region, cell):
    for data_rate, (*modulation, largest_bytes) in REGIONS[region].items():
        cells = [
            cell(len(sizes), sum(airtime_s(size, *modulation) for size in sizes))
            for sizes in snapshots(largest_bytes)
        ]
        yield data_rate, modulation, largest_bytes, " | ".join(cells)


def per_day(region, allowance_s):
    return [
        f"| DR{data_rate} | SF{factor}, {khz} kHz | {largest_bytes} | {cells} |"
        for data_rate, (factor, khz), largest_bytes, cells in rows(
            region, lambda _, total_s: f"{int(allowance_s / total_s):,}"
        )
    ]


def airtimes():
    return [
        f"| {region} DR{data_rate} | {cells} |"
        for region in ("EU868", "US915")
        for data_rate, *_, cells in rows(region, lambda count, total_s: f"{total_s:.2f} s ({count})")
    ]


def table_under(heading):
    section = PAGE.read_text(encoding="utf-8").split(f"# {heading}\n")[1].split("\n#")[0]
    return re.findall(r"^\|.*", section, re.M)[2:]


def test_the_formula_agrees_with_a_published_figure():
    """The Things Network's thread on its fair use policy: 647 empty uplinks at SF7 make 30 s."""
    assert int(FAIR_USE_S / airtime_s(0, 7, 125)) == 647


@pytest.mark.parametrize("region", ["US915", "AU915 and AS923"])
def test_the_small_payloads_are_the_most_that_fit_the_dwell_time(region):
    for *modulation, largest_bytes in REGIONS[region].values():
        assert airtime_s(largest_bytes, *modulation) <= DWELL_S
        assert largest_bytes == 222 or airtime_s(largest_bytes + 1, *modulation) > DWELL_S


@pytest.mark.parametrize("region", REGIONS)
def test_the_snapshots_a_day_on_the_public_network(region):
    assert table_under(region) == per_day(region, FAIR_USE_S)


def test_the_snapshots_a_day_under_europes_duty_cycle():
    assert table_under("Snapshots a day on your own network") == per_day("EU868", DUTY_CYCLE_S)


def test_the_airtime_of_a_snapshot():
    assert table_under("Airtime of one snapshot") == airtimes()
