"""Track writers: each yields a file as pieces of text, so that no track is held whole."""

import csv
import io
import json
import math
import operator
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from functools import reduce
from itertools import groupby
from typing import NamedTuple
from xml.sax.saxutils import escape

import pydantic_core

from millifix.tracks.points import ExportFailure, ExportPoint, ExportRow


class Extras(NamedTuple):
    """What an export holds only on request."""

    include_failed: bool = False
    covariance: bool = False
    animal_id: str | None = None


Writer = Callable[[Iterator[ExportRow]], Iterator[str]]

# Programs may count on these columns, so others are added only on request.
_COLUMNS = ExportPoint._fields[ExportPoint._fields.index("id") : ExportPoint._fields.index("outlier") + 1]
# ctmm knows the last by this name, and takes it as the root of the sum of both variances (R/telemetry.R).
_ERROR_COLUMNS = (
    "covariance_ee_m2",
    "covariance_en_m2",
    "covariance_nn_m2",
    "horizontal_accuracy_estimate_m",
)
_MOVEBANK_ERROR_COLUMNS = (*_ERROR_COLUMNS[:3], "gps:horizontal-accuracy-estimate")
_KNOTS_PER_M_PER_S = 3600 / 1852
_LONGEST_LINE = 5000  # points of a KML line; a longer segment goes on in another
_KML_STYLE = (
    '<Style id="fix"><IconStyle><scale>0.5</scale></IconStyle>'
    "<LabelStyle><scale>0</scale></LabelStyle></Style>"
    '<Style id="line"><LineStyle><color>ff1b64c8</color><width>3</width></LineStyle></Style>\n'
)
_MOVEBANK_REQUIRED = ("timestamp", "location-long", "location-lat")
_MOVEBANK_SOLVED = {
    "location-long": "longitude_deg",
    "location-lat": "latitude_deg",
    "height-above-ellipsoid": "height_m",
    "height-above-msl": "height_msl_m",
    "location-error-numerical": "accuracy_m",
    "gps:hdop": "hdop",
    "gps:satellite-count": "satellites_used",
}
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'


def _by_track(rows: Iterator[ExportRow], extras: Extras) -> Iterator[tuple[str, Iterator[ExportPoint]]]:
    """For the formats that have no way to hold a failure."""
    points = (row for row in rows if isinstance(row, ExportPoint))
    tracks = groupby(points, key=lambda point: point.track or "")
    return ((extras.animal_id or name, track) for name, track in tracks)


def _errors(row: ExportRow, names: tuple[str, ...] = _ERROR_COLUMNS) -> dict[str, float | None]:
    if not isinstance(row, ExportPoint) or row.covariance_en_m2 is None:
        return dict.fromkeys(names)
    east_m2, _, north_m2 = row.covariance_en_m2
    values = (*row.covariance_en_m2, math.sqrt(east_m2 + north_m2))
    return {name: round(value, 3) for name, value in zip(names, values, strict=True)}


def _iso(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")


def _geojson(rows: Iterator[ExportRow], extras: Extras) -> Iterator[str]:
    yield '{"type":"FeatureCollection","features":['
    for count, row in enumerate(rows):
        properties = row._asdict()
        properties.pop("covariance_en_m2", None)
        if extras.covariance:
            properties |= _errors(row)
        if extras.animal_id:
            properties["animal_id"] = extras.animal_id
        geometry = None
        if isinstance(row, ExportPoint):
            place = [properties.pop(name) for name in ("longitude_deg", "latitude_deg", "height_m")]
            geometry = {"type": "Point", "coordinates": place}
        feature = {"type": "Feature", "geometry": geometry, "properties": properties}
        yield ("," if count else "") + "\n" + pydantic_core.to_json(feature).decode()
    yield "\n]}\n"


# Where a spreadsheet would begin a formula. In many countries it splits a CSV at semicolons, ignoring quotes.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[ "]*[=+\-@])')


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        return _iso(value)
    return _FORMULA.sub(r"\1'", value) if isinstance(value, str) else value


def _line(values: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(map(_cell, values))
    return text.getvalue()


def _csv(rows: Iterator[ExportRow], extras: Extras) -> Iterator[str]:
    columns = list(_COLUMNS)
    if extras.include_failed:
        columns += ["status", "reason"]
    if extras.animal_id or extras.covariance:  # or else ctmm would take each fix's `id` for an animal's
        columns += ["animal_id"]
    if extras.covariance:
        columns += _ERROR_COLUMNS
    yield _line(columns)
    for row in rows:
        cells = row._asdict() | {"animal_id": extras.animal_id or row.track}
        if extras.covariance:
            cells |= _errors(row)
        yield _line(map(cells.get, columns))


def _movebank_cells(row: ExportRow, extras: Extras) -> dict[str, object]:
    point = row if isinstance(row, ExportPoint) else None
    return {
        "timestamp": f"{point.time if point else row.captured_at:%Y-%m-%d %H:%M:%S.%f}"[:-3],
        **{column: getattr(point, name, None) for column, name in _MOVEBANK_SOLVED.items()},
        "tag-voltage": None if row.battery_v is None else round(row.battery_v * 1000, 1),  # in mV
        "external-temperature": row.temperature_c,
        "algorithm-marked-outlier": point.outlier if point else None,
        "sensor-type": "gps",
        "tag-local-identifier": row.track,
        "comments": row.reason if isinstance(row, ExportFailure) else None,
        "individual-local-identifier": extras.animal_id,
        **(_errors(row, _MOVEBANK_ERROR_COLUMNS) if extras.covariance else {}),
    }


def _movebank(rows: Iterator[ExportRow], extras: Extras) -> Iterator[str]:
    """Empty columns are left out, so the rows wait in a file until those are known."""
    columns = dict.fromkeys(_MOVEBANK_REQUIRED)
    filled = set(_MOVEBANK_REQUIRED)
    with tempfile.SpooledTemporaryFile(1 << 20, "w+", encoding="utf-8") as waiting:
        for cells in (_movebank_cells(row, extras) for row in rows):
            columns |= dict.fromkeys(cells)
            filled.update(name for name, value in cells.items() if value is not None)
            waiting.write(json.dumps(cells) + "\n")
        kept = [name for name in columns if name in filled]
        yield _line(kept)
        waiting.seek(0)
        for cells in map(json.loads, waiting):
            yield _line(cells[name] for name in kept)


def _gpx(rows: Iterator[ExportRow], extras: Extras) -> Iterator[str]:
    yield f'{_XML}<gpx version="1.1" creator="Millifix" xmlns="http://www.topografix.com/GPX/1/1">\n'
    for name, track in _by_track(rows, extras):
        yield f"<trk><name>{escape(name)}</name><trkseg>\n"
        for count, p in enumerate(track):
            if count and p.starts_segment:
                yield "</trkseg><trkseg>\n"
            longitude_deg = -180.0 if p.longitude_deg == 180 else p.longitude_deg  # as the schema wants
            yield (
                f'<trkpt lat="{p.latitude_deg:.8f}" lon="{longitude_deg:.8f}"><ele>{p.height_msl_m:.2f}</ele>'
                f"<time>{_iso(p.time)}</time><geoidheight>{p.height_m - p.height_msl_m:.2f}</geoidheight>"
                f"<sat>{p.satellites_used}</sat></trkpt>\n"
            )
        yield "</trkseg></trk>\n"
    yield "</gpx>\n"


def _kml(rows: Iterator[ExportRow], extras: Extras) -> Iterator[str]:
    yield f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Millifix</name>\n{_KML_STYLE}'
    for name, track in _by_track(rows, extras):
        yield f"<Folder><name>{escape(name)}</name>\n"
        line: list[str] = []
        for p in track:
            if p.starts_segment or len(line) == _LONGEST_LINE:
                yield from _kml_line(name, line)
                line = [] if p.starts_segment else line[-1:]
            line.append(f"{p.longitude_deg:.8f},{p.latitude_deg:.8f},{p.height_msl_m:.2f}")
            yield (
                f"<Placemark><name>{p.time:%Y-%m-%d %H:%M:%S} UTC</name>"
                f"<description>±{p.accuracy_m:.0f} m, {p.satellites_used} satellites</description>"
                f"<TimeStamp><when>{_iso(p.time)}</when></TimeStamp><styleUrl>#fix</styleUrl>"
                f"<Point><coordinates>{line[-1]}</coordinates></Point></Placemark>\n"
            )
        yield from _kml_line(name, line)
        yield "</Folder>\n"
    yield "</Document></kml>\n"


def _kml_line(name: str, places: list[str]) -> Iterator[str]:
    if len(places) > 1:
        yield (
            f"<Placemark><name>{escape(name)}</name><styleUrl>#line</styleUrl><LineString>"
            f"<tessellate>1</tessellate><coordinates>{' '.join(places)}</coordinates>"
            "</LineString></Placemark>\n"
        )


def _angle(degrees: float, width: int, signs: str) -> str:
    whole, minutes = divmod(round(abs(degrees) * 6e6), 6_000_000)  # rounded first, so never 60 minutes
    hemisphere = signs[1] if degrees < 0 else signs[0]
    return f"{whole:0{width}}{minutes / 1e5:08.5f},{hemisphere}"


def _sentence(body: str) -> str:
    return f"${body}*{reduce(operator.xor, body.encode()):02X}\r\n"


def _nmea(rows: Iterator[ExportRow], _extras: Extras) -> Iterator[str]:
    for p in rows:
        if isinstance(p, ExportFailure):
            clock = f"{p.captured_at:%H%M%S.%f}"[:-3]
            yield _sentence(f"GPGGA,{clock},,,,,0,00,,,M,,M,,")
            yield _sentence(f"GPRMC,{clock},V,,,,,,,{p.captured_at:%d%m%y},,,N")
            continue
        motion = ","
        if p.speed_m_per_s is not None:
            motion = f"{p.speed_m_per_s * _KNOTS_PER_M_PER_S:.2f},{p.course_deg:.1f}"
        clock = f"{p.time:%H%M%S.%f}"[:-3]
        place = f"{_angle(p.latitude_deg, 2, 'NS')},{_angle(p.longitude_deg, 3, 'EW')}"
        heights = f"{p.height_msl_m:.1f},M,{p.height_m - p.height_msl_m:.1f},M"
        quality, mode = (8, "S") if p.simulated else (1, "A")
        yield _sentence(f"GPGGA,{clock},{place},{quality},{p.satellites_used:02},{p.hdop or ''},{heights},,")
        yield _sentence(f"GPRMC,{clock},A,{place},{motion},{p.time:%d%m%y},,,{mode}")  # GGA has no date


class TrackFormat(NamedTuple):
    write: Callable[[Iterator[ExportRow], Extras], Iterator[str]]
    media_type: str
    suffix: str


FORMATS = {
    "geojson": TrackFormat(_geojson, "application/geo+json", "geojson"),
    "csv": TrackFormat(_csv, "text/csv", "csv"),
    "movebank": TrackFormat(_movebank, "text/csv", "csv"),
    "gpx": TrackFormat(_gpx, "application/gpx+xml", "gpx"),
    "kml": TrackFormat(_kml, "application/vnd.google-earth.kml+xml", "kml"),
    "nmea": TrackFormat(_nmea, "text/plain", "nmea"),
}


def writer_of(
    format: str, *, include_failed: bool, covariance: bool = False, animal_id: str | None = None
) -> Writer:
    extras = Extras(include_failed, covariance, animal_id)
    return lambda rows: FORMATS[format].write(rows, extras)
