"""A slow, plain correlator that shares nothing with the library's search."""

import numpy as np

from millifix.constants import L1_HZ
from millifix.signals.catalog import signal_of
from millifix.signals.tables import read_code_tables
from support.data import shared_file


def galileo_tables():
    files = [shared_file(f"codes/galileo_{name}.csv") for name in ("e1b", "e1c")]
    return {name: table for file in files for name, table in read_code_tables(file.read_bytes()).items()}


def prompts(capture, satellite, component, *, code_phase_s, doppler_hz, tables=None, signal=None):
    """Correlate each whole code period, scaled so that noise alone has a mean power of 1."""
    signal = signal or signal_of(satellite)
    code = np.kron(component.primary_code(int(satellite[1:]), tables or {}), signal.subchips)
    samples = capture.samples().astype(complex)
    samples -= samples.mean()
    time_s = np.arange(len(samples)) / capture.format.sample_rate_hz
    periods = (time_s - code_phase_s) * (1 + doppler_hz / L1_HZ) / signal.period_s
    replica = code[np.floor(periods * len(code)).astype(int) % len(code)]
    mixed = samples * replica * np.exp(-2j * np.pi * (capture.format.if_hz + doppler_hz) * time_s)
    pieces = np.split(mixed, np.flatnonzero(np.diff(np.floor(periods))) + 1)[1:-1]
    return np.array([piece.sum() / np.sqrt(len(piece)) for piece in pieces]) / samples.std()


def cn0_db_hz(correlations, period_s):
    return 10 * np.log10((np.mean(abs(correlations) ** 2) - 1) / period_s)


def sign_changes(correlations):
    """Whether the sign flips from each period to the next."""
    return ((correlations[1:] * correlations[:-1].conj()).real < 0).tolist()


def secondary_sign_changes(satellite, *, sent_gps_s, count, signal=None):
    """The same as the pilot should show it, for `count` periods from the one sent at that GPS time."""
    signal = signal or signal_of(satellite)
    code = signal.components[1].secondary_code(int(satellite[1:]), {})
    first = round((sent_gps_s - signal.time_lag_s) / signal.period_s)
    return sign_changes(code[(first + np.arange(count)) % len(code)])
