"""The report's figures."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.laboratory.summary import method_name
from millifix.channel.findings import Findings, SatelliteFindings, SectorFade

_WIDTH_IN = 10.0
_COLUMNS = 4


def figures(findings: Findings) -> Iterator[tuple[str, str, Figure]]:
    """Each with its heading and caption. One with nothing to show is left out."""
    heard = [each for each in findings.satellites if each.availability]
    yield (
        "Fade",
        "A triangle is an epoch under the threshold, where the fade was at least that deep.",
        _fades(findings),
    )
    if not heard:
        return
    yield "Sky", "Mean fades. A cross was never detected, and is in no bar.", _sky(findings)
    if fitted := [each for each in heard if each.rice]:
        yield "Envelope", "Amplitude against open sky in every epoch, noise included.", _envelopes(fitted)
    if any(np.isfinite(each.autocorrelation[1:]).any() for each in heard):
        yield (
            "Correlation",
            "Of the fade in decibels, over time and between satellites.",
            _correlations(findings, heard),
        )
    yield "Range error", "With the rover and its clock held at their means.", _range_errors(findings, heard)
    yield (
        "Peak",
        "Asymmetry suggests an echo; the radio's filter rounds both peaks alike.",
        _peaks(findings, heard),
    )
    if any(np.isfinite(each.clock_m).any() for each in findings.positions.values()):
        yield (
            "Position",
            "From the reference, in each epoch with four satellites or more.",
            _positions(findings),
        )


def _figure(height_in: float) -> Figure:
    return Figure(figsize=(_WIDTH_IN, height_in), dpi=100, layout="constrained")


def _panels(
    satellites: Sequence[SatelliteFindings], x: str, y: str, *, shared: bool = True
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(len(satellites) / _COLUMNS)
    figure = _figure(0.5 + 1.7 * rows)
    panels = list(figure.subplots(rows, _COLUMNS, sharey=shared, squeeze=False).flat)
    for axes, each in zip(panels, satellites, strict=False):
        axes.set_title(f"{each.satellite}, {each.elevation_deg:.0f}° up", fontsize=10)
        axes.grid(alpha=0.3)
    for axes in panels[len(satellites) :]:
        axes.remove()
    figure.supxlabel(x, fontsize=10)
    figure.supylabel(y, fontsize=10)
    return figure, panels[: len(satellites)]


def _over_time(
    findings: Findings, satellites: Sequence[SatelliteFindings], y: str
) -> tuple[Figure, list[Axes]]:
    figure, panels = _panels(satellites, "Time (s)", y)
    for axes in panels:
        axes.set_xlim(0, findings.times_s[-1] + findings.integration_s / 2)
    return figure, panels


def _fades(findings: Findings) -> Figure:
    figure, panels = _over_time(findings, findings.satellites, "Fade (dB)")
    for axes, each in zip(panels, findings.satellites, strict=True):
        axes.plot(findings.times_s, each.series.fade_db, ".-", markersize=4, linewidth=0.8)
        axes.plot(findings.times_s, each.series.least_fade_db, "v", markersize=3, color="tab:red")
    panels[0].invert_yaxis()
    return figure


def _sky(findings: Findings) -> Figure:
    figure = _figure(3.6)
    sky = figure.add_subplot(1, 3, 1, projection="polar", theta_offset=math.pi / 2, theta_direction=-1)
    azimuths, distances, fades_db = np.array(
        [(math.radians(s.azimuth_deg), 90 - s.elevation_deg, s.mean_fade_db) for s in findings.satellites]
    ).T
    dots = sky.scatter(azimuths, distances, c=fades_db, s=70, cmap="viridis_r")
    sky.plot(azimuths[np.isnan(fades_db)], distances[np.isnan(fades_db)], "x", color="tab:red")
    for each, *place in zip(findings.satellites, azimuths, distances, strict=True):
        sky.annotate(each.satellite, (place[0], place[1]), (5, 5), textcoords="offset points", fontsize=8)
    sky.set(
        ylim=(0, 90),
        yticks=[30, 60],
        yticklabels=[],
        xticks=np.arange(4) * math.pi / 2,
        xticklabels=[*"NESW"],
    )
    figure.colorbar(dots, label="Fade (dB)", location="bottom", shrink=0.8)
    _bars(figure.add_subplot(1, 3, 2), findings.by_azimuth, "Azimuth (°)")
    _bars(figure.add_subplot(1, 3, 3), findings.by_elevation, "Elevation (°)")
    return figure


def _bars(axes: Axes, bands: Sequence[SectorFade], label: str) -> None:
    width = bands[0].to_deg - bands[0].from_deg
    axes.bar(
        [band.from_deg + width / 2 for band in bands], [band.mean_fade_db for band in bands], 0.9 * width
    )
    end = bands[-1].to_deg
    axes.set(xlabel=label, ylabel="Fade (dB)", xlim=(0, end), xticks=np.arange(0, end + 1, 2 * width))


def _envelopes(satellites: Sequence[SatelliteFindings]) -> Figure:
    figure, panels = _panels(satellites, "Amplitude", "Density", shared=False)
    for axes, each in zip(panels, satellites, strict=True):
        amplitudes = np.linspace(0, 1.15 * each.amplitudes.max(), 150)
        axes.hist(each.amplitudes, "auto", density=True, color="lightgrey")
        for name, model, style in (("Rice", each.rice, "-"), ("Loo", each.loo, "--")):
            if model:
                axes.plot(amplitudes, model.density(amplitudes, each.noise_power), style, label=name)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def _correlations(findings: Findings, heard: Sequence[SatelliteFindings]) -> Figure:
    figure = _figure(3.8)
    names = [each.satellite for each in heard]
    in_time, between = figure.subplots(1, 2)
    for k, each in enumerate(heard):
        lags_s = np.arange(len(each.autocorrelation)) * findings.integration_s
        in_time.plot(lags_s, each.autocorrelation, "-" if k < 10 else "--", linewidth=1, label=each.satellite)
    in_time.set(xlabel="Lag (s)", ylabel="Correlation", ylim=(-1, 1.02))
    in_time.legend(ncols=4, fontsize=7, loc="lower left")
    matrix = [[each.correlations.get(name, 1.0) for name in names] for each in heard]
    figure.colorbar(between.imshow(matrix, vmin=-1, vmax=1, cmap="coolwarm"))
    between.set_xticks(range(len(names)), names, rotation=90)
    between.set_yticks(range(len(names)), names)
    return figure


def _range_errors(findings: Findings, heard: Sequence[SatelliteFindings]) -> Figure:
    figure, panels = _over_time(findings, heard, "Pseudorange error (m)")
    for axes, each in zip(panels, heard, strict=True):
        axes.plot(findings.times_s, each.series.range_error_m, ".-", markersize=4, linewidth=0.8)
    return figure


def _peaks(findings: Findings, heard: Sequence[SatelliteFindings]) -> Figure:
    figure = _figure(3.4)
    offsets = findings.shape_offsets_chips
    code, frequency, phase = figure.subplots(1, 3)
    shapes = [each.code_shape for each in heard if each.code_shape]
    rovers = code.plot(offsets, np.transpose([shape.rover_mean for shape in shapes]), "C0", alpha=0.5)
    references = code.plot(offsets, np.mean([shape.reference_mean for shape in shapes], axis=0), "k--")
    code.set(xlabel="From the peak (chips)", ylabel="Power over the triangle's")
    code.legend([rovers[0], *references], ["Rover", "Reference"], fontsize=8)

    cuts = np.transpose([each.frequency_shape for each in heard if each.frequency_shape is not None])
    rovers = frequency.plot(findings.shape_offsets_hz, cuts, "C0", alpha=0.5)
    fine_hz = np.linspace(findings.shape_offsets_hz[0], findings.shape_offsets_hz[-1])
    ideals = frequency.plot(fine_hz, np.sinc(fine_hz * findings.integration_s) ** 2, "k--")
    frequency.set(xlabel="From the peak (Hz)", ylabel="Share of the peak's power")
    frequency.legend([rovers[0], *ideals], ["Rover", "sinc²"], fontsize=8)

    steps_deg = np.concatenate([each.series.phase_step_deg for each in heard])
    phase.hist(steps_deg[np.isfinite(steps_deg)], np.arange(-180, 181, 10).tolist())
    phase.set(
        xlabel="Phase step between epochs (°)", ylabel="Count", xticks=range(-180, 181, 90), ylim=(0, None)
    )
    return figure


def _positions(findings: Findings) -> Figure:
    figure = _figure(3.8)
    plan, height = figure.subplots(1, 2)
    for (name, each), marker in zip(findings.positions.items(), "o+x", strict=True):
        plan.plot(*each.offset_enu_m[:, :2].T, marker, markersize=4, alpha=0.7, label=method_name(name))
        height.plot(findings.times_s, each.offset_enu_m[:, 2], marker, markersize=4, alpha=0.7)
    plan.set(xlabel="East (m)", ylabel="North (m)")
    plan.set_aspect("equal", adjustable="datalim")
    height.set(xlabel="Time (s)", ylabel="Up (m)")
    figure.legend(loc="outside upper center", ncols=3)
    for axes in (plan, height):
        axes.grid(alpha=0.3)
    return figure
