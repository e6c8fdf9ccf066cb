"""What a radio would record at a given place and time, and the truth about it."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from types import MappingProxyType

import numpy as np

from millifix.constants import EARTH_ROTATION_RAD_PER_S, L1_HZ
from millifix.errors import InputError, require_type, require_within
from millifix.numerics.arrays import Floats
from millifix.orbits.sky import Orbits, Sky
from millifix.orbits.time import GpsTime
from millifix.samples.capture import MIN_DURATION_S, Capture
from millifix.samples.encodings import encode
from millifix.samples.format import SampleFormat
from millifix.signals.catalog import L1, Band, signal_named
from millifix.signals.multicarrier import COMB_COUNT, MULTICARRIERS
from millifix.signals.signal import CodeTables, Signal
from millifix.simulation.paths import Receiver, trace
from millifix.simulation.rays import Channel, Direction, open_sky
from millifix.simulation.waveform import Message, Transmission, add_signal, transmit

ELEVATION_MASK_DEG = 5.0
MAX_DURATION_S = 3600.0  # one record of each orbit serves the whole capture

# Delays are exact at the ends of a block and linear between, which errs by microns at rest.
_BLOCK_SAMPLES = 1 << 16
_DOPPLER_STEP_S = 1e-3


@dataclass(frozen=True, kw_only=True)
class Truth:
    """The true values of one simulated satellite's signal, at the first sample.

    Attributes:
        satellite: Its name as in RINEX, such as `G05`.
        code_phase_s: The delay to the next start of its code, in the band of the first of `signals`.
        doppler_hz: The shift of its carrier, in the same band.
        cn0_db_hz: The strength of each whole signal against thermal noise, before the filter and quantiser.
        elevation_deg: Its angle above the horizon.
        azimuth_deg: Its direction from the device, clockwise from north.
        signals: The signals that it sends in this capture.
    """

    satellite: str
    code_phase_s: float
    doppler_hz: float
    cn0_db_hz: float
    elevation_deg: float
    azimuth_deg: float
    signals: tuple[str, ...] = ()


@dataclass(frozen=True)
class Simulated:
    """The result of `simulate`.

    Attributes:
        capture: The simulated samples, ready for `locate`.
        truths: The true values of each satellite's signal, by the satellite's name.
    """

    capture: Capture
    truths: Mapping[str, Truth]


@dataclass(frozen=True, eq=False)
class _Scene:
    """The satellites in view, timed by the receiver's own clock from the first sample."""

    sky: Sky
    receiver: Receiver
    frequency_offset_hz: float
    drift_hz_per_s: float
    tuner_offset_hz: float
    messages: Mapping[str, Message]
    channel: Channel

    def on(self, band: Band) -> "_Scene":
        """The same with another band's group delays and ionosphere."""
        return replace(self, sky=self.sky.on_carrier(band.carrier_hz))

    def phases(self, clock_s: float) -> tuple[Floats, Floats]:
        """Return each satellite's clock as received, and the cycles that its carrier has gained, as at L1."""
        # The oscillator drives the mixer and the sampler. Running slow, it makes every signal seem fast.
        lost_s = clock_s * (self.frequency_offset_hz + self.drift_hz_per_s * clock_s / 2) / L1_HZ
        paths = trace(self.sky, self.receiver, clock_s + lost_s)
        cycles = L1_HZ * (lost_s - paths.carrier_delay_s) + self.tuner_offset_hz * clock_s
        return clock_s + lost_s - paths.code_delay_s, cycles


def simulate(
    orbits: Orbits,
    *,
    time: datetime,
    latitude_deg: float,
    longitude_deg: float,
    height_m: float = 0.0,
    format: SampleFormat,
    duration_s: float,
    velocity_enu_m_per_s: Sequence[float] = (0.0, 0.0, 0.0),
    acceleration_enu_m_per_s2: Sequence[float] = (0.0, 0.0, 0.0),
    frequency_offset_hz: float = 0.0,
    drift_hz_per_s: float = 0.0,
    tuner_offset_hz: float = 0.0,
    messages: Mapping[str, Message] = MappingProxyType({}),
    cn0_db_hz: float | Mapping[str, float] | None = None,
    channel: Channel = open_sky,
    signals: Sequence[str] | None = None,
    satellites: Collection[str] | None = None,
    codes: CodeTables = MappingProxyType({}),
    seed: int = 0,
) -> Simulated:
    """Simulate the capture that a radio would take at a given place and time.

    The capture holds the satellites that are at least 5° above the horizon, in white noise, through a filter
    as wide as the sample rate. The radio adds no delay. If `signals` or `satellites` is empty, the capture is
    noise alone.

    Args:
        orbits: Real orbits, or invented ones from `simulate_orbits`.
        time: The true time of the first sample.
        latitude_deg: The device's latitude.
        longitude_deg: The device's longitude.
        height_m: The device's height above the WGS 84 ellipsoid.
        format: The radio's sample format. Its `centre_frequency_hz` and sample rate select the band.
        duration_s: The length of the capture.
        velocity_enu_m_per_s: The device's velocity: east, north and up.
        acceleration_enu_m_per_s2: The device's acceleration: east, north and up.
        frequency_offset_hz: The error, at L1, of an oscillator that the tuner and the sampler share. It
            shifts both the carriers and the codes.
        drift_hz_per_s: How fast `frequency_offset_hz` changes.
        tuner_offset_hz: An error, at L1, of the tuner alone. It shifts only the carriers.
        messages: The navigation messages to send, by satellite.
        cn0_db_hz: One signal strength for all satellites, or strengths by satellite. Where none is given, the
            strength depends on elevation as it does under open sky.
        channel: How the surroundings fade and reflect each signal. The default is open sky.
        signals: The signals to simulate. The default is every signal in the band whose codes are available. A
            satellite sends only the signals that its orbit record shows it to have.
        satellites: The satellites to simulate. The default is all that are healthy.
        codes: Galileo's code tables, from `read_code_tables`.
        seed: Selects the random noise. The same seed gives the same capture.

    Examples:
        >>> from datetime import UTC, datetime
        >>> noon = datetime(2024, 6, 1, 12, tzinfo=UTC)
        >>> orbits, place = simulate_orbits(noon), {"latitude_deg": 51.5, "longitude_deg": -0.1}
        >>> made = simulate(orbits, time=noon, format=resolve_format("rtl-sdr"), duration_s=0.012, **place)
        >>> made.capture.sample_count, min(truth.elevation_deg for truth in made.truths.values()) >= 5
        (24576, True)
    """
    require_type("format", format, SampleFormat, "a SampleFormat, as resolve_format returns")
    require_within("latitude_deg", latitude_deg, -90, 90)
    require_within("longitude_deg", longitude_deg, -360, 360)
    require_within("height_m", height_m, -1e4, 2e6)
    require_within("duration_s", duration_s, MIN_DURATION_S, MAX_DURATION_S)
    require_within("velocity_enu_m_per_s", math.hypot(*velocity_enu_m_per_s), 0, 1e4)
    require_within("frequency_offset_hz", frequency_offset_hz, -1e6, 1e6)
    require_within("tuner_offset_hz", tuner_offset_hz, -1e6, 1e6)
    if seed < 0:
        raise InputError("seed is negative. Give a whole number from 0 up.", field="seed")

    east, north, up = velocity_enu_m_per_s
    receiver = Receiver(
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        height_m=height_m,
        velocity_enu_m_per_s=(east, north, up),
        acceleration_enu_m_per_s2=acceleration_enu_m_per_s2,
    )
    format.require_a_band()
    if any(band.has_channels for band in format.bands):
        orbits = orbits.with_glonass()
    sky = orbits.sky_at(GpsTime.from_utc(time))
    if signals and MULTICARRIERS.keys() & set(signals):
        if len(set(signals)) > 1:
            raise InputError("signal names a multicarrier one and another. Give it alone.", field="signal")
        sky = _on_combs(_transmitting(sky, (L1,), ["gps-l1ca"], satellites, codes)[0], receiver)
        format = replace(format, signal=signals[0], combs=tuple(sky.satellites))
        sent: Mapping[str, tuple[Signal, ...]] = dict.fromkeys(
            sky.satellites, (MULTICARRIERS[signals[0]].signal,)
        )
    else:
        sky, sent = _transmitting(sky, format.bands, signals, satellites, codes)
    in_view = trace(sky, receiver, 0.0).elevation_rad >= math.radians(ELEVATION_MASK_DEG)
    sky = sky.take(np.flatnonzero(in_view))
    scene = _Scene(sky, receiver, frequency_offset_hz, drift_hz_per_s, tuner_offset_hz, messages, channel)
    truths = _truths(scene, format, sent, cn0_db_hz)

    sample_count = round(duration_s * format.sample_rate_hz)
    sample_count += -sample_count % max(1, 8 // format.bits_per_sample)  # to fill the last byte
    content = b"".join(_record(scene, truths, sent, format, sample_count, codes, seed))
    return Simulated(Capture(content, format), {truth.satellite: truth for truth in truths})


def _transmitting(
    sky: Sky,
    bands: Sequence[Band],
    names: Sequence[str] | None,
    satellites: Collection[str] | None,
    codes: CodeTables,
) -> tuple[Sky, dict[str, tuple[Signal, ...]]]:
    """The satellites that send any of these signals, and those that each sends."""
    if not len(sky):
        raise InputError(
            f"The orbits do not cover {sky.time.to_utc():%Y-%m-%d %H:%M} UTC. "
            "Choose another time, or a navigation file of that day.",
            field="time",
        )
    sampled = {signal.name for band in bands for signal in band.signals}
    for signal in map(signal_named, names or ()):
        if signal.name not in sampled:
            raise InputError(
                f"{signal.name} lies outside the sampled band. "
                f"Give a centre_frequency_hz of {signal.carrier_hz:.0f}.",
                field="signal",
            )
        if not signal.is_usable(signal.numbers[0], codes):
            raise InputError(f"{signal.name} needs its code tables. Supply them all.", field="codes")
    channels = sky.elements["frequency_channel"].tolist()
    sent = {
        satellite: tuple(
            signal
            for band in bands
            for signal in band.signals_of(satellite, channel)
            if (names is None or signal.name in names)
            and not signal.is_among(unsent)
            and signal.is_usable(int(satellite[1:]), codes)
        )
        for (satellite, unsent), channel in zip(sky.unsent.items(), channels, strict=True)
    }
    wanted = [
        (healthy if satellites is None else satellite in satellites) and bool(sent[satellite])
        for satellite, healthy in zip(sky.satellites, sky.healthy, strict=True)
    ]
    return sky.take(np.flatnonzero(wanted)), sent


def _on_combs(sky: Sky, receiver: Receiver) -> Sky:
    """The highest satellites that there are combs for, in order of their planes as the paper has them."""
    highest = np.argsort(-trace(sky, receiver, 0.0).elevation_rad)[:COMB_COUNT]
    states = sky.take(highest).states()
    spin_m_per_s = np.cross([0, 0, EARTH_ROTATION_RAD_PER_S], states.position_ecef_m)
    poles = np.cross(states.position_ecef_m, states.velocity_ecef_m_per_s + spin_m_per_s)
    return sky.take(highest[np.argsort(np.arctan2(poles[:, 1], poles[:, 0]))])


def _number_of(satellite: str, format: SampleFormat) -> int:
    return format.combs.index(satellite) + 1 if format.combs else int(satellite[1:])


def _band_of(signal: Signal, format: SampleFormat) -> Band:
    return next((band for band in format.bands if signal in band.signals), L1)  # the combs are in none


def _truths(
    scene: _Scene,
    format: SampleFormat,
    sent: Mapping[str, tuple[Signal, ...]],
    cn0_db_hz: float | Mapping[str, float] | None,
) -> list[Truth]:
    paths = trace(scene.sky, scene.receiver, 0.0)
    delays_s = {
        band.name: trace(scene.on(band).sky, scene.receiver, 0.0).code_delay_s for band in format.bands
    }
    (_, before) = scene.phases(-_DOPPLER_STEP_S / 2)
    (_, after) = scene.phases(_DOPPLER_STEP_S / 2)
    truths = []
    for row, satellite in enumerate(scene.sky.satellites):
        level_db_hz = cn0_db_hz.get(satellite) if isinstance(cn0_db_hz, Mapping) else cn0_db_hz
        if level_db_hz is None:
            level_db_hz = 34 + 14.5 * math.sin(paths.elevation_rad[row])  # a judgement of a patch antenna
        require_within("cn0_db_hz", level_db_hz, -50, 120)
        doppler_hz = float(after[row] - before[row]) / _DOPPLER_STEP_S
        # Every code starts on the second.
        first = sent[satellite][0]
        band = _band_of(first, format)
        period_s = band.signals_of(satellite, first.channel)[0].period_s
        to_start_s = (delays_s[band.name][row] - scene.sky.time.fraction_s) % period_s
        truths.append(
            Truth(
                satellite=satellite,
                code_phase_s=float(to_start_s) / (1 + (doppler_hz - scene.tuner_offset_hz) / L1_HZ),
                doppler_hz=doppler_hz * (first.carrier_hz / L1_HZ),
                cn0_db_hz=level_db_hz,
                elevation_deg=math.degrees(paths.elevation_rad[row]),
                azimuth_deg=math.degrees(paths.azimuth_rad[row]) % 360,
                signals=tuple(signal.name for signal in sent[satellite]),
            )
        )
    return truths


def _record(
    scene: _Scene,
    truths: Sequence[Truth],
    sent: Mapping[str, tuple[Signal, ...]],
    format: SampleFormat,
    sample_count: int,
    codes: CodeTables,
    seed: int,
) -> Iterator[bytes]:
    """Yield the encoded samples, a block at a time."""
    rate_hz = format.sample_rate_hz
    # Noise has unit variance in each of I and Q, so N0 is 2 / rate whether samples are real or complex.
    # A real carrier has half the power of a complex one of the same amplitude.
    powers = [10 ** (truth.cn0_db_hz / 10) * 2 / rate_hz for truth in truths]
    amplitudes = [math.sqrt(power * 2 / format.values_per_sample) for power in powers]
    directions = (Direction(truth.satellite, truth.azimuth_deg, truth.elevation_deg) for truth in truths)
    rays = [
        (row, ray) for row, d in enumerate(directions) for ray in scene.channel(d, sample_count / rate_hz)
    ]
    arriving = sum(
        len(truths[row].signals) * powers[row] * float(np.mean(np.abs(ray.gains) ** 2)) for row, ray in rays
    )
    deviation = math.sqrt(1 + arriving / format.values_per_sample)

    # A random stream for each satellite, so that leaving one out changes nothing else.
    noise = np.random.default_rng(seed)
    streams = [np.random.default_rng([seed, *truth.satellite.encode()]) for truth in truths]
    first_cycles = [stream.random() for stream in streams]
    scenes = {band.name: scene.on(band) for band in format.bands}
    opening = {name: each.phases(0.0) for name, each in scenes.items()}
    ending = {name: each.phases(sample_count / rate_hz) for name, each in scenes.items()}
    transmissions: list[list[tuple[str, Transmission]]] = [[] for _ in truths]
    for row, truth in enumerate(truths):
        for place, signal in enumerate(sent[truth.satellite]):
            name = _band_of(signal, format).name
            transmission = transmit(
                signal,
                _number_of(truth.satellite, format),
                codes,
                epoch=scene.sky.time,
                first_s=opening[name][0][row],
                last_s=ending[name][0][row],
                random=streams[row],
                message=scene.messages.get(truth.satellite) if place == 0 and name == L1.name else None,
            )
            transmissions[row].append((name, transmission))
    copies = [
        (row, ray, name, each.along(ray, opening[name][0][row]))
        for row, ray in rays
        for name, each in transmissions[row]
    ]

    for start in range(0, sample_count, _BLOCK_SAMPLES):
        end = min(start + _BLOCK_SAMPLES, sample_count)
        ends = np.array([start, end])
        closing = {name: each.phases(end / rate_hz) for name, each in scenes.items()}
        phases = {name: np.stack((opening[name], closing[name]), axis=-1) for name in scenes}
        block = noise.standard_normal(2 * (end - start), dtype=np.float32).view(np.complex64)
        for row, ray, name, copy in copies:
            sent_s, cycles = phases[name][:, row]
            carrier_hz = copy.signal.carrier_hz
            if_cycles_per_sample = math.remainder(format.if_of(carrier_hz), rate_hz) / rate_hz
            add_signal(
                block,
                copy,
                amplitude=amplitudes[row],
                sent_s=sent_s - ray.delay_s - ray.delay_rate * ends / rate_hz,
                carrier_cycles=cycles * (carrier_hz / L1_HZ)
                + ends * if_cycles_per_sample
                + first_cycles[row],
                bandwidth_hz=rate_hz,
            )
        yield encode(block, format, deviation=deviation)
        opening = closing
