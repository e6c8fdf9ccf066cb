"""Tracks as a figure for print: a map with coordinates, a scale bar, and a key to its colours."""

import io
import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar  # type: ignore[import-untyped]

from app.dashboard.outline import read_outline
from millifix import __version__
from millifix.numerics.arrays import Floats, Mask
from millifix.tracks.points import ExportPoint, ExportRow

_WIDTH_IN = 6.7  # 170 mm, the width of a journal's page
_METRES_PER_DEGREE = 111_195.0  # of a great circle on the mean sphere
_LEAST_SPAN_M = 60.0
_LEAST_COAST_SPAN_M = 20_000.0  # on any closer map, the coast is wrong by much of the map's width
_MOST_IN_LEGEND = 10  # as many as there are distinct colours
_STYLE = {
    "font.size": 8,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
    "text.parse_math": False,  # a name may hold dollar signs
    "text.usetex": False,
    "timezone": "UTC",
}


class _Track(NamedTuple):
    name: str
    places_deg: Floats  # longitude, carried on across the date line, and latitude
    days: Floats  # as Matplotlib counts them
    is_joined: Mask  # to the fix before, for each fix but the first


def draw_figure(rows: Iterable[ExportRow], format: str, *, animal_id: str | None = None) -> bytes:
    """One track is coloured by time, and several each by its name. Outliers are left out."""
    tracks = list(_tracks(rows))
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(_WIDTH_IN, _WIDTH_IN), layout="compressed")
        axes = figure.add_subplot()
        credit = f"WGS 84. Positions by Millifix {__version__}."
        if tracks:
            height_m = _frame(axes, np.concatenate([track.places_deg for track in tracks]))
            if height_m > _LEAST_COAST_SPAN_M:
                _draw_outline(axes)
                credit += " Coasts from Natural Earth."
            _draw_scale_bar(axes)
        if len(tracks) == 1:
            _draw_by_time(figure, axes, tracks[0])
        elif tracks:
            _draw_by_name(axes, tracks)
        count = sum(len(track.days) for track in tracks)
        name = animal_id or (tracks[0].name if len(tracks) == 1 else f"{len(tracks)} tracks")
        axes.set_title(f"{name}: {count:,} {'fix' if count == 1 else 'fixes'}", loc="left", fontsize=10)
        axes.set_xlabel(credit, loc="left", fontsize=6, color="0.35")
        content = io.BytesIO()
        figure.savefig(content, format=format, dpi=300, bbox_inches="tight")
    return content.getvalue()


def _tracks(rows: Iterable[ExportRow]) -> Iterator[_Track]:
    points = (row for row in rows if isinstance(row, ExportPoint) and not row.outlier)
    first_deg = None
    for name, own in groupby(points, key=lambda point: point.track or ""):
        table = np.array(
            [(p.longitude_deg, p.latitude_deg, p.time.timestamp() / 86_400, p.starts_segment) for p in own]
        )
        if first_deg is None:
            first_deg = table[0, 0]
        table[:, 0] = np.unwrap([first_deg, *table[:, 0]], period=360)[1:]
        yield _Track(name, table[:, :2], table[:, 2], table[1:, 3] == 0)


def _frame(axes: Axes, places_deg: Floats) -> float:
    """Set an equirectangular map that is true at its middle latitude, and return its height in metres."""
    longitude_deg, latitude_deg = (places_deg.min(axis=0) + places_deg.max(axis=0)) / 2
    shrink = max(math.cos(math.radians(latitude_deg)), 0.02)
    width_deg, height_deg = np.ptp(places_deg, axis=0) * [shrink, 1] * 1.25
    longest_deg = max(width_deg, height_deg, _LEAST_SPAN_M / _METRES_PER_DEGREE)
    width_deg = max(width_deg, 0.75 * longest_deg) / shrink
    height_deg = max(height_deg, 0.6 * longest_deg)
    axes.set_xlim(longitude_deg - width_deg / 2, longitude_deg + width_deg / 2)
    axes.set_ylim(max(latitude_deg - height_deg / 2, -90), min(latitude_deg + height_deg / 2, 90))
    axes.set_aspect(1 / shrink)
    for axis, hemispheres in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
        low, high = axis.get_view_interval()
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        digits = max(0, math.ceil(-math.log10(ticks[1] - ticks[0]) - 1e-6))
        shown = [tick for tick in ticks if low <= tick <= high]
        axis.set_ticks(shown, [_degrees(tick, digits, hemispheres) for tick in shown])
    axes.grid(color="0.8", linewidth=0.4)
    return float(height_deg * _METRES_PER_DEGREE)


def _degrees(value_deg: float, digits: int, hemispheres: str) -> str:
    value_deg = round(math.remainder(value_deg, 360), digits)
    text = f"{abs(value_deg):.{digits}f}°"
    if value_deg % 180 == 0:
        return text
    return f"{text} {hemispheres[0] if value_deg > 0 else hemispheres[1]}"


def _draw_outline(axes: Axes) -> None:
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])

    def in_view(lines: list[Floats]) -> list[Floats]:
        turns = range(round(low[0] / 360) - 1, round(high[0] / 360) + 2)
        shifted = (line + np.array([360 * turn, 0]) for turn in turns for line in lines)
        return [
            line for line in shifted if (line.max(axis=0) > low).all() and (line.min(axis=0) < high).all()
        ]

    outline = read_outline()
    axes.set_facecolor("#e8f1f5")
    if rings := in_view(outline.land):
        land = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        axes.add_artist(PathPatch(land, facecolor="#f3f1ea", edgecolor="0.5", linewidth=0.4, zorder=0.2))
    borders = LineCollection(in_view(outline.borders), colors="0.7", linewidths=0.3, zorder=0.3)
    axes.add_collection(borders, autolim=False)


def _draw_scale_bar(axes: Axes) -> None:
    south_deg, north_deg = axes.get_ylim()
    latitude_deg = (south_deg + north_deg) / 2
    metres_per_degree = _METRES_PER_DEGREE * math.cos(math.radians(latitude_deg))
    most_m = np.ptp(axes.get_xlim()) * metres_per_degree / 4
    unit_m = 10 ** math.floor(math.log10(most_m))
    length_m = max(count * unit_m for count in (1, 2, 5) if count * unit_m <= most_m)
    label = f"{length_m / 1000:,g} km" if length_m >= 1000 else f"{length_m:g} m"
    if north_deg - south_deg > 5:  # the scale then differs from top to bottom
        label += f" at {_degrees(latitude_deg, 0, 'NS')}"
    thickness_deg = (north_deg - south_deg) / 200
    width_deg = length_m / metres_per_degree
    axes.add_artist(
        AnchoredSizeBar(
            axes.transData,
            width_deg,
            label,
            "lower left",
            pad=0.5,
            frameon=False,
            size_vertical=thickness_deg,
        )
    )


def _draw_track(axes: Axes, track: _Track, **colour: Any) -> Any:
    steps = np.stack([track.places_deg[:-1], track.places_deg[1:]], axis=1)[track.is_joined]
    axes.add_collection(LineCollection(list(steps), colors="0.45", linewidths=0.4, zorder=2), autolim=False)
    size = 14 if len(track.days) < 100 else 5
    return axes.scatter(
        track.places_deg[:, 0], track.places_deg[:, 1], s=size, linewidths=0, zorder=3, **colour
    )


def _draw_by_time(figure: Figure, axes: Axes, track: _Track) -> None:
    margin_days = 0 if np.ptp(track.days) else 1 / 1440
    span = {"vmin": track.days.min() - margin_days, "vmax": track.days.max() + margin_days}
    dots = _draw_track(axes, track, c=track.days, cmap="viridis", **span)
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
    pattern = "%Y-%m-%d"
    label = "Date (UTC)"
    if np.ptp(track.days) < 4:
        pattern = "%H:%M:%S" if np.ptp(track.days) < 0.005 else "%H:%M"
        label = f"Time (UTC), from {dates.num2date(track.days.min()):%Y-%m-%d}"  # type: ignore[no-untyped-call]
        if np.ptp(track.days) > 0.9:
            pattern = "%m-%d %H:%M"
    formatter = dates.DateFormatter(pattern)  # type: ignore[no-untyped-call]
    figure.colorbar(dots, ax=axes, ticks=locator, format=formatter, label=label, aspect=30, pad=0.02)
    for name, place_deg, marker in (("Start", track.places_deg[0], "^"), ("End", track.places_deg[-1], "s")):
        axes.plot(*place_deg, marker, color="black", markerfacecolor="white", label=name, zorder=4)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def _draw_by_name(axes: Axes, tracks: list[_Track]) -> None:
    dots = [_draw_track(axes, track, color=f"C{k % _MOST_IN_LEGEND}") for k, track in enumerate(tracks)]
    if len(tracks) <= _MOST_IN_LEGEND:
        names = [f" {track.name}" for track in tracks]  # Matplotlib hides a name that starts with `_`
        axes.legend(dots, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=2)
        return
    for track in tracks:
        axes.annotate(track.name, tuple(track.places_deg[-1]), (3, 3), textcoords="offset points", fontsize=6)
