"""A capture's levels and spectrum, before any satellite is sought."""

from dataclasses import dataclass

import numpy as np

from millifix.samples.capture import Capture

BANDS = 64

_MOST_SAMPLES = 1 << 19
_BINS_A_BAND = 16
_TONE_DB = 15.0  # above the median of its band, for a bin to count as CW interference; a judgement


@dataclass(frozen=True, kw_only=True)
class Levels:
    duration_s: float
    means: list[float]  # of I and Q, or of the real values
    deviations: list[float]
    clipped_share: float
    value_shares: dict[str, float]  # where there are 16 values or fewer
    low_hz: float
    high_hz: float
    band_levels_db: list[float]  # against the median band, from `low_hz` to `high_hz`
    tone_hz: float | None  # the strongest, if any stands out


def measure_levels(capture: Capture) -> Levels:
    samples = capture.samples(0, _MOST_SAMPLES)
    rate_hz = capture.format.sample_rate_hz
    parts = samples.view(np.float32).reshape(len(samples), -1).astype(np.float64)
    values, counts = np.unique(parts, return_counts=True)
    shares = {f"{v:g}": int(n) / parts.size for v, n in zip(values[:16], counts, strict=False)}

    size = BANDS * _BINS_A_BAND
    if not capture.format.is_complex:
        size *= 2
    rows = np.resize(samples - samples.mean(), (max(len(samples) // size, 1), size)) * np.hanning(size)
    powers = (np.abs(np.fft.fft(rows)) ** 2).mean(axis=0) + 1e-30
    if capture.format.is_complex:
        powers = np.fft.fftshift(powers)
        low_hz = -rate_hz / 2
    else:
        powers = powers[: size // 2]
        low_hz = 0.0
    bands = powers.reshape(BANDS, -1)
    # Against its own band, so that a narrow filter does not pass for a tone.
    excess = (bands / np.median(bands, axis=1, keepdims=True)).ravel()
    tone_hz = None
    if excess.max() > 10 ** (_TONE_DB / 10):
        tone_hz = low_hz + int(excess.argmax()) * rate_hz / size
    return Levels(
        duration_s=capture.duration_s,
        means=parts.mean(axis=0).tolist(),
        deviations=parts.std(axis=0).tolist(),
        clipped_share=capture.clipped_share,
        value_shares=shares if len(values) <= 16 else {},
        low_hz=low_hz,
        high_hz=rate_hz / 2,
        band_levels_db=(10 * np.log10(bands.mean(axis=1) / np.median(bands.mean(axis=1)))).tolist(),
        tone_hz=tone_hz,
    )
