import random
from datetime import timedelta

import pytest

from millifix import InputError, Rejected, Skipped, read_recording
from support.data import shared_file
from support.saving import as_table


@pytest.fixture(scope="module")
def rows():
    """Two real epochs, each row by its columns."""
    lines = shared_file("field/android/gpstest.txt").read_text().splitlines()
    columns = ["MessageType", *lines[2].split(",")[1:]]
    return [dict(zip(columns, line.split(","), strict=True)) for line in lines[4:]]


def read(rows, changes=(), **fields):
    lines = [rows[0].keys(), *((row | dict(changes)).values() for row in rows)]
    return list(read_recording("\n".join(map(",".join, lines)).encode(), **fields))


def essence(epochs):
    return [(epoch.hints.captured_at, epoch.content) for epoch in epochs]


def differences_ns(epoch):
    """The ranges without the clock that they share."""
    first = epoch.content[0].code_phase_s
    return [
        round((each.code_phase_s - first) * 1e9) % round(each.ambiguity_s * 1e9) for each in epoch.content
    ]


@pytest.mark.parametrize("seed", range(20))
def test_any_header_order_and_dialect_gives_the_same_epochs(seed, rows):
    rng = random.Random(seed)
    columns = rng.sample(list(rows[0])[1:], len(rows[0]) - 1)
    table = [columns, *([row[column] for column in columns] for row in rows)]
    if kind := rng.choice([None, "# Raw", "#   Raw", "#Raw", "MessageType"]):
        table = [
            ["# Version: 3"],
            [kind, *columns],
            ["Fix", "gps", "1"],
            *(["Raw", *row] for row in table[1:]),
        ]

    assert essence(read_recording(as_table(table, rng))) == essence(read(rows))


@pytest.mark.parametrize("name", ["gpstest.txt", "blank_glonass.txt"])
def test_gpstests_header_and_blanks_in_unused_rows(name, rows):
    epochs = list(read_recording(shared_file(f"field/android/{name}")))
    assert [len(epoch.content) for epoch in epochs] == [20, 21]
    assert essence(epochs) == essence(read(rows))


@pytest.mark.parametrize(
    ("changes", "fields"),
    [
        ({}, {}),
        ({"FullBiasNanos": "-1.30377E+18"}, {}),
        ({"utcTimeMillis": "1619735000000"}, {}),
        ({"utcTimeMillis": ""}, {"captured_at": "2021-04-28T00:00:00Z"}),
    ],
)
def test_with_no_full_bias_the_time_comes_from_elsewhere(rows, changes, fields):
    for epoch, whole in zip(read(rows, {"FullBiasNanos": ""} | changes, **fields), read(rows), strict=True):
        assert abs(epoch.hints.captured_at - whole.hints.captured_at) < timedelta(milliseconds=20)
        assert differences_ns(epoch) == differences_ns(whole)


def test_with_no_time_at_all_the_request_dates_the_first_epoch(rows):
    changes = {"FullBiasNanos": "", "utcTimeMillis": "", "State": "3"}
    epochs = read(rows, changes, captured_at="2021-04-29T22:35:20Z")
    assert [epoch.hints.captured_at.second for epoch in epochs] == [20, 21]
    assert "did not know the time" in read(rows, changes)[0].message


def test_bit_sync_resolves_8_ms_of_galileo_and_20_of_gps(rows):
    epoch, _ = read(rows, {"State": "3"})
    assert {(each.satellite[0], each.ambiguity_s) for each in epoch.content} == {
        ("G", 0.02),
        ("E", 0.008),
        ("R", 0.02),
        ("C", 0.02),
    }


@pytest.mark.parametrize(
    ("changes", "kind", "cause"),
    [
        ({"State": "0"}, Skipped, "locked on no signal"),
        ({"ReceivedSvTimeUncertaintyNanos": "Infinity"}, Skipped, "locked on no signal"),
        ({"ReceivedSvTimeNanos": "4.26944E+14"}, Rejected, "lost digits"),
        ({"Cn0DbHz": "#VALUE!"}, Rejected, "On line 2, Cn0DbHz is '#VALUE!'"),
    ],
)
def test_an_epoch_that_cannot_be_used_has_its_true_cause(rows, changes, kind, cause):
    epoch, _ = read(rows, changes)
    assert (type(epoch), cause in epoch.message) == (kind, True)


def test_glonass_and_b1i_have_their_own_carriers_and_the_same_clock(rows):
    by_name = {each.satellite: each for each in read(rows)[0].content}
    for name, signal, system in (("R21", "glonass-g1", "3"), ("C27", "beidou-b1i", "5")):
        row = next(row for row in rows if (row["ConstellationType"], row["Svid"]) == (system, name[1:]))
        cycles_a_metre = float(row["CarrierFrequencyHz"]) / 299_792_458
        assert (by_name[name].signal, by_name[name].ambiguity_s) == (signal, 1.0)
        assert 0.063 < by_name[name].code_phase_s < 0.095
        assert by_name[name].doppler_hz == pytest.approx(
            -float(row["PseudorangeRateMetersPerSecond"]) * cycles_a_metre
        )


def test_a_missing_column_is_named(rows):
    with pytest.raises(InputError, match="no column State"):
        read([{column: value for column, value in row.items() if column != "State"} for row in rows])


def test_epochs_from_before_the_phone_had_a_time_are_kept_apart(rows):
    unset = {"TimeNanos": "0", "FullBiasNanos": str(-(2**63))}
    timed = read(rows)

    untimed = read(rows, unset)
    unstamped = read(rows, unset | {"utcTimeMillis": ""}, captured_at=timed[0].hints.captured_at)

    for epochs in (untimed, unstamped):
        assert list(map(differences_ns, epochs)) == list(map(differences_ns, timed))
        for epoch, expected in zip(epochs, timed, strict=True):
            assert abs(epoch.hints.captured_at - expected.hints.captured_at) < timedelta(seconds=0.1)
