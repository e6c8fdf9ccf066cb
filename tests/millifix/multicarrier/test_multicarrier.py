import base64
import json
import math
from dataclasses import asdict, replace

import numpy as np
import pytest
from click.testing import CliRunner

from app.cli import main
from benchmarks import multicarrier as comparison
from millifix import Capture, InputError, Reason, SampleFormat, locate
from millifix.acquisition.peak_statistics import range_bound_m
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.multicarrier.acquisition import rms_bandwidth_hz
from millifix.orbits.rinex_writer import write_navigation
from millifix.signals.multicarrier import INTERLEAVED, MULTICARRIERS, SHUFFLED
from millifix.simulation.constellation import constellation
from support.data import shared_file
from support.scenes import scene
from support.service import KEY, Service


def combs(seed, signal="multicarrier", **given):
    return scene(seed, **{"signals": [signal], "duration_s": 0.02, "cn0_db_hz": 45.0} | given)


def within(snapshot, km, seconds, *, wrong_by=0.9):
    return snapshot.hints(
        wrong_by * seconds, prior=snapshot.prior(wrong_by * km, km), time_uncertainty_s=seconds
    )


def test_the_papers_slots_and_bandwidths():
    assert INTERLEAVED.slots[0, [0, 1, -1]].tolist() == [8, 32, 992]
    assert INTERLEAVED.slots[23, [0, 1, -1]].tolist() == [31, 55, 1015]
    assert SPEED_OF_LIGHT_M_PER_S / INTERLEAVED.spacing_hz == pytest.approx(6245.68, abs=0.01)
    assert range_bound_m(rms_bandwidth_hz(INTERLEAVED.frequencies_hz(12)), 100) == pytest.approx(
        5.80, abs=0.01
    )

    def gain_db(slot_hz):
        return 20 * math.log10(rms_bandwidth_hz(INTERLEAVED.slots[11] * slot_hz) / 0.3427e6)

    assert gain_db(2 * 1.023e6 / 1025) == pytest.approx(4.58, abs=0.005)  # the paper's own grid
    assert gain_db(2.048e6 / 1008) == pytest.approx(4.73, abs=0.01)  # with no guard slots, as it prints
    assert comparison.papers_success(8) == pytest.approx(0.953, abs=0.001)


def test_shuffling_keeps_the_combs_apart_and_is_the_same_everywhere():
    assert sorted(SHUFFLED.slots.ravel()) == list(range(8, 1016))
    assert SHUFFLED.spacing_hz == 2_000
    assert SHUFFLED.slots[0, :4].tolist() == [11, 32, 60, 87]  # stored captures depend on it


def test_the_simulated_spectrum_is_the_satellites_own_tones_and_level():
    snapshot, _, truths = combs(0, cn0_db_hz=-50.0)
    name = max(truths, key=lambda name: truths[name].elevation_deg)
    floats = SampleFormat(encoding="cf32_le", sample_rate_hz=2.048e6)
    snapshot, _, truths = combs(0, cn0_db_hz=110.0, satellites=[name], format=floats, duration_s=0.001)
    samples = snapshot.capture.samples() * np.exp(
        -2j * np.pi * truths[name].doppler_hz * np.arange(2048) / 2.048e6
    )
    powers = np.abs(np.fft.fft(samples)) ** 2
    tones = powers[np.rint(INTERLEAVED.frequencies_hz(1) / 1e3).astype(int)]
    assert tones.sum() > 0.999 * powers.sum()
    assert tones.max() < 1.03 * tones.min()


@pytest.mark.parametrize("name", ["C/A", "Comb"])
def test_ranging_reaches_the_bound(name):
    frequencies_hz, lines, spacing_hz = comparison.line_spectra()[name]
    bound_m = range_bound_m(rms_bandwidth_hz(frequencies_hz, lines**2), 10**2.4)
    assert comparison.ranging_error_m(frequencies_hz, lines, spacing_hz, 24, 500) == pytest.approx(
        bound_m, rel=0.1
    )


@pytest.mark.parametrize("signal", MULTICARRIERS)
@pytest.mark.parametrize("seed", range(5))
def test_a_close_prior_gives_a_fix_whatever_the_oscillator(signal, seed):
    offset_hz = 2_000.0 * (seed - 2)  # whole slots, which rename every comb
    snapshot, orbits, _ = combs(seed, signal, frequency_offset_hz=offset_hz)
    fix = locate(snapshot.capture, within(snapshot, 1, 0.5), orbits)
    assert snapshot.error_m(fix) < 25
    assert fix.frequency_offset_hz == pytest.approx(offset_hz, abs=10)


@pytest.mark.parametrize("signal", MULTICARRIERS)
def test_a_poor_prior_is_searched_and_a_false_one_is_never_believed(signal):
    for seed in range(4):
        snapshot, orbits, _ = combs(seed, signal)
        assert snapshot.error_m(locate(snapshot.capture, within(snapshot, 20, 10), orbits)) < 25
        false = locate(snapshot.capture, within(snapshot, 5, 2, wrong_by=8), orbits)
        assert not 25 < snapshot.error_m(false) < math.inf


def test_what_cannot_be_told_apart_is_ambiguous():
    snapshot, orbits, truths = combs(1)
    few = combs(1, satellites=list(truths)[:6])[0]
    for capture, hints in [
        (snapshot.capture, snapshot.hints()),
        (snapshot.capture, within(snapshot, 150, 200)),
        (snapshot.capture, snapshot.hints(prior=snapshot.prior(0, 5, height_uncertainty_m=1e7))),
        (few.capture, within(snapshot, 20, 10)),
    ]:
        outcome = locate(capture, hints, orbits)
        assert outcome.reason is Reason.AMBIGUOUS
        assert "6.25 km" in outcome.message


def test_noise_and_a_wrong_map_give_no_fix():
    snapshot, orbits, _ = combs(2)
    format = snapshot.capture.format
    for capture in (
        combs(2, cn0_db_hz=-50.0)[0].capture,
        Capture(snapshot.capture.content, replace(format, combs=format.combs[::-1])),
    ):
        assert snapshot.error_m(locate(capture, within(snapshot, 1, 0.5), orbits)) == math.inf


def test_tones_that_hit_the_combs_are_dropped():
    assert comparison.error_m("multicarrier", 0, 45.0, tones=16) < 25


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"signal": "multicarrier"}, "combs"),
        ({"signal": "multicarrier", "combs": ["G01", "G01"]}, "combs"),
        ({"signal": "multicarrier", "combs": [["G01"]]}, "combs"),
        ({"combs": ["G01"]}, "signal"),
        ({"signal": "multicarrier", "combs": ["G01"], "encoding": "r1"}, "sample_rate_hz"),
    ],
)
def test_a_format_that_cannot_work_names_its_field(fields, field):
    with pytest.raises(InputError) as refusal:
        SampleFormat(**{"encoding": "ci8", "sample_rate_hz": 4.092e6} | fields)
    assert refusal.value.field == field


def test_the_commands_on_real_orbits(tmp_path):
    nav = ["--nav", str(shared_file("nav/brdc1190.21n")), "--json"]
    place = ["--time=2021-04-29T12:00:00Z", "--latitude-deg=51", "--longitude-deg=-114", "--cn0-db-hz=45"]
    CliRunner().invoke(main, ["simulate", *nav, *place, "--signal=multicarrier", f"--out={tmp_path}/combs"])
    header = json.loads((tmp_path / "combs.sigmf-meta").read_text())["global"]
    assert (header["millifix:signal"], len(header["millifix:combs"])) == ("multicarrier", 24)
    prior = ["--prior-latitude-deg=51.006", "--prior-longitude-deg=-114", "--prior-uncertainty-m=1000"]
    time = ["--captured-at=2021-04-29T12:00:00.4Z", "--time-uncertainty-s=0.5"]
    fix = json.loads(
        CliRunner().invoke(main, ["fix", f"{tmp_path}/combs.sigmf-meta", *nav, *prior, *time]).stdout
    )
    assert (fix["latitude_deg"], fix["longitude_deg"]) == pytest.approx((51, -114), abs=1.5e-4)


def test_the_api_as_json_and_as_a_query(tmp_path):
    snapshot, _, _ = combs(3)
    hints, format = within(snapshot, 1, 0.5), snapshot.capture.format
    fields = {name: value for name, value in asdict(format).items() if value}
    fields |= {
        f"prior_{name}": getattr(hints.prior, name)
        for name in ("latitude_deg", "longitude_deg", "uncertainty_m")
    }
    fields |= {"captured_at": hints.captured_at.isoformat(), "time_uncertainty_s": 0.5, "wait_s": 120}
    with Service(tmp_path, admin_key=KEY) as service:
        service.client.post("/v1/ephemerides", content=write_navigation(constellation(snapshot.time)))
        sent = service.post(fields | {"samples": base64.b64encode(snapshot.capture.content).decode()})
        raw = service.client.post(
            "/v1/fixes",
            params=fields | {"combs": ",".join(format.combs)},
            content=snapshot.capture.content,
            headers={"Content-Type": "application/octet-stream"},
        )
        again = service.client.post(f"/v1/fixes/{raw.json()['id']}/solve?wait_s=120")
    for fix in (sent.json(), raw.json(), again.json()):
        assert snapshot.distance_m(fix["latitude_deg"], fix["longitude_deg"]) < 25
        assert fix["failed_attempt"] is None
