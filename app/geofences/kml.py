"""An area from a KML or KMZ file (OGC 12-007r2), as a GeoJSON feature."""

import codecs
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from millifix import InputError
from millifix.files import DAMAGE, ZIP_MAGIC, decode_text, files_in

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]{1,40})""", re.IGNORECASE)
_DECLARATION = re.compile(r"\s*<\?xml[^>]*>", re.IGNORECASE)
_MARKS_AND_SPACES = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # of UTF-8 and UTF-16
# Judgements, which bound the memory that parsing takes.
_MOST_TAGS = 400_000
_MOST_COMMAS = 1_000_000
_NO_AREA = "The KML file has no polygon, closed path or point. Draw the area as a polygon, and save it again."


def is_kml(body: bytes) -> bool:
    return body.startswith(ZIP_MAGIC) or body.lstrip(_MARKS_AND_SPACES).startswith(b"<")


def read_area(body: bytes, *, name: str | None, limit_bytes: int) -> dict[str, Any]:
    """Return the file's one area or, if it has several, the one called `name`."""
    root = _parse(_unzipped(body, limit_bytes) if body.startswith(ZIP_MAGIC) else body)
    if _tag(root) not in ("kml", "document", "folder", "placemark"):
        raise InputError(f"The file is XML of the kind {_tag(root)[:40]!r}. Save the area as KML or GeoJSON.")
    placemarks = list(_find(root, "placemark"))
    # Paths and pins beside a polygon are its labels.
    for read in (_polygons, _closed_paths, _point):
        if areas := [(_name(each), geometry) for each in placemarks if (geometry := read(each))]:
            break
    else:
        raise InputError(_NO_AREA)
    chosen = [area for area in areas if area[0] == name] if len(areas) > 1 and name else areas
    if len(chosen) != 1:
        names = ", ".join(repr((each or "")[:40]) for each, _ in areas[:5])
        raise InputError(
            f"The file holds {len(areas)} areas, among them {names}. Choose one by its name, with ?name=."
        )
    return {"type": "Feature", "properties": {"name": chosen[0][0]}, "geometry": chosen[0][1]}


def _unzipped(body: bytes, limit_bytes: int) -> bytes:
    """A KMZ's document is its first KML file. The rest are pictures."""
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            document = next((e for e in files_in(archive) if e.filename.lower().endswith(".kml")), None)
            if document is None:
                raise InputError("The zip holds no KML file. Send a KML, KMZ or GeoJSON file.")
            with archive.open(document) as file:
                content = file.read(limit_bytes + 1)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError("The KMZ file is damaged or encrypted. Save it again.") from error
    if len(content) > limit_bytes:
        raise InputError(f"Unpacked, the KML is over {limit_bytes:,} bytes. Save only the one area.")
    return content


def _parse(content: bytes) -> Element:
    text = _decoded(content)
    if "<!ENTITY" in text:  # they can grow without bound, and no map editor writes them
        raise InputError("The file defines XML entities, which are not read. Save it as plain KML.")
    if text.count("<") > _MOST_TAGS or text.count(",") > _MOST_COMMAS:
        raise InputError("The KML holds too many elements or positions. Save only the one area.")
    declaration = _DECLARATION.match(text)
    try:
        return ElementTree.fromstring(text[declaration.end() :] if declaration else text)
    except ElementTree.ParseError as error:
        raise InputError(f"The KML is not well-formed XML ({error}). Save it again.") from None


def _decoded(content: bytes) -> str:
    """An editor that saves in Unicode leaves the declaration as it was, so that is believed last."""
    if b"\0" in content[:64]:
        return decode_text(content)
    declared = _DECLARED.match(content)
    for encoding in ("utf-8-sig", *([declared[1].decode()] if declared else [])):
        try:
            if not codecs.lookup(encoding).name.startswith(("utf-16", "utf-32")):
                return content.decode(encoding)
        except (LookupError, ValueError):
            continue
    raise InputError("The file is neither in UTF-8 nor in the encoding that it declares. Save it as UTF-8.")


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()  # each version of KML has its own namespace


def _find(element: Element, *tags: str) -> Iterator[Element]:
    """In order, and not within one another, which also keeps the work in proportion to the file."""
    pending = [element]
    while pending:
        each = pending.pop()
        if _tag(each) in tags:
            yield each
        else:
            pending += reversed(each)


def _name(placemark: Element) -> str | None:
    return next((" ".join((each.text or "").split()) for each in placemark if _tag(each) == "name"), None)


def _polygons(placemark: Element) -> dict[str, Any] | None:
    polygons = []
    for polygon in _find(placemark, "polygon"):
        outer, inner = (
            [ring for boundary in polygon if _tag(boundary) == tag for ring in _lines(boundary)]
            for tag in ("outerboundaryis", "innerboundaryis")
        )
        if len(outer) != 1:
            raise InputError("A Polygon must have one outerBoundaryIs, with coordinates. Draw it again.")
        polygons.append(outer + inner)
    return _area(polygons)


def _closed_paths(placemark: Element) -> dict[str, Any] | None:
    paths = _find(placemark, "linestring", "linearring")
    return _area([[line] for path in paths for line in _lines(path) if len(line) > 3 and line[0] == line[-1]])


def _point(placemark: Element) -> dict[str, Any] | None:
    places = [place for point in _find(placemark, "point") for line in _lines(point) for place in line]
    return {"type": "Point", "coordinates": places[0]} if len(places) == 1 else None


def _area(polygons: list[Any]) -> dict[str, Any] | None:
    if len(polygons) > 1:
        return {"type": "MultiPolygon", "coordinates": polygons}
    return {"type": "Polygon", "coordinates": polygons[0]} if polygons else None


def _lines(element: Element) -> Iterator[list[list[float]]]:
    for coordinates in _find(element, "coordinates"):
        # Google Earth forgives spaces beside a tuple's commas, so files have them.
        text = ",".join(part.strip() for part in (coordinates.text or "").split(","))
        yield [_position(each) for each in text.split()]


def _position(text: str) -> list[float]:
    try:
        numbers = [float(each) for each in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(
            f"{text[:60]!r} is no position. KML has longitude,latitude or longitude,latitude,height, "
            "with decimal points, and a space before the next."
        )
    return numbers[:2]
