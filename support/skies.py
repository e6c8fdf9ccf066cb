"""Real receivers' levels and range errors in towns, a forest and the open, with their truth.

Each table holds, for every satellite of every epoch, the C/N0 that a receiver logged and how far its range
and Doppler were from those at the true place.
"""

import json
import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from millifix import Hints, Observation, Orbits, Prior, read_navigation
from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.signals.catalog import MEASURABLE
from support.recordings import DATA, Snapshot

PLACES = {
    "hong-kong-tst-2019": "Hong Kong, among towers",
    "hong-kong-whampoa": "Hong Kong, Whampoa",
    "beijing-streets": "Beijing, streets",
    "hong-kong-tst-2020": "Hong Kong, at rest in a street",
    "forest-rosalia": "Austria, at rest in a forest",
    "open-rosalia": "Austria, at rest in the open",
}
_ORBITS_OF = {"open-rosalia": "forest-rosalia"}


@dataclass(frozen=True)
class Epoch:
    truth: Snapshot  # with no capture
    height_m: float
    observations: list[Observation]
    range_errors_m: dict[str, float]
    velocity_enu_m_per_s: list[float]
    antenna_shortfall_db: float  # of the real receiver, against a good patch antenna

    def hints(self, *, prior=True):
        """A clock that is 20 s fast, and a place 8 km north that claims 10 km."""
        place = Prior(
            latitude_deg=self.truth.latitude_deg + 8 / 111.3,
            longitude_deg=self.truth.longitude_deg,
            uncertainty_m=10_000,
        )
        captured_at = self.truth.time + timedelta(seconds=20)
        return Hints(captured_at=captured_at, time_uncertainty_s=30, prior=place if prior else None)


def real_sky(name):
    """One of `PLACES` as a chip would report it, with ranges modulo a millisecond, and its orbits."""
    folder = DATA / "skies"
    table = json.loads((folder / f"{name}.json").read_text())
    navigation = read_navigation((folder / f"{_ORBITS_OF.get(name, name)}.nav.gz").read_bytes())
    epochs = [_epoch(entry, table, seed) for seed, entry in enumerate(table["epochs"])]
    return epochs, Orbits(navigation.records, navigation.ionosphere)


def _epoch(entry, table, seed):
    biases_m = table["receiver_bias_m"]
    clock_s = np.random.default_rng(seed).uniform(0, 1e-3)
    observations = []
    errors_m = {}
    for satellite, signal, _, _, cn0_db_hz, range_m, error_m, doppler_hz, error_hz in entry["satellites"]:
        delay_s = (range_m + error_m + biases_m[signal]) / SPEED_OF_LIGHT_M_PER_S + clock_s
        carrier_share = MEASURABLE[signal].carrier_hz / L1_HZ
        observation = Observation(
            satellite=satellite,
            signal=signal,
            code_phase_s=math.fmod(delay_s, 1e-3),
            ambiguity_s=1e-3,
            cn0_db_hz=cn0_db_hz,
            doppler_hz=None if error_hz is None else (doppler_hz + error_hz) * carrier_share,
        )
        observations.append(observation)
        errors_m[satellite] = error_m
    truth = Snapshot(
        None, datetime.fromisoformat(entry["time"]), entry["latitude_deg"], entry["longitude_deg"]
    )
    velocity = entry["velocity_enu_m_per_s"]
    return Epoch(truth, entry["height_m"], observations, errors_m, velocity, table["antenna_shortfall_db"])
