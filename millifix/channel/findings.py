"""What the analyser reports. A series has a value for each epoch, and NaN where there is none."""

from dataclasses import dataclass

from millifix.channel.models import Envelope
from millifix.channel.positions import Positions
from millifix.channel.series import Spread
from millifix.numerics.arrays import Floats
from millifix.outcome import Fix


@dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    reference_cn0_db_hz: Floats
    rover_cn0_db_hz: Floats
    fade_db: Floats
    least_fade_db: Floats  # for an epoch under the threshold: the fade was at least this
    range_error_m: Floats
    frequency_hz: Floats  # of the peak, less the reference's smooth Doppler
    phase_step_deg: Floats  # since the epoch before


@dataclass(frozen=True, kw_only=True, eq=False)
class Shape:
    """The peak's power over the ideal one's, at each offset."""

    rover_mean: Floats
    rover_deviation: Floats
    reference_mean: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class SatelliteFindings:
    satellite: str
    azimuth_deg: float
    elevation_deg: float
    availability: float  # the share of epochs over the threshold
    mean_fade_db: float  # the fall in mean C/N0 over all epochs
    detected_fade_db: Spread | None  # over the detected epochs alone, which understates a deep fade
    range_error_m: Spread | None
    autocorrelation: Floats  # of the fade, at lags of one epoch from zero
    coherence_time_s: float
    correlations: dict[str, float]  # of the fade, with each other satellite's
    rice: Envelope | None
    loo: Envelope | None
    code_shape: Shape | None  # against the triangle
    frequency_shape: Floats | None  # the rover's mean power, as a share of the peak's
    series: Series
    amplitudes: Floats  # to which the models were fitted
    noise_power: float  # in those


@dataclass(frozen=True, kw_only=True)
class SectorFade:
    """The satellites in a range of azimuth or of elevation."""

    from_deg: float
    to_deg: float
    satellites: list[str]
    mean_fade_db: float  # of those that were ever detected


@dataclass(frozen=True, kw_only=True)
class OscillatorCoherence:
    loss_db: float  # of the reference's peaks at the chosen integration
    longest_integration_s: float  # up to the chosen one, at which they lose under a decibel


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    reference: Fix
    integration_s: float
    threshold_cn0_db_hz: float
    times_s: Floats  # each epoch's middle, from the first sample
    warnings: list[str]
    oscillator: OscillatorCoherence
    satellites: list[SatelliteFindings]
    by_azimuth: list[SectorFade]
    by_elevation: list[SectorFade]
    positions: dict[str, Positions]  # by the way that code phase was measured
    shape_offsets_chips: Floats
    shape_offsets_hz: Floats
