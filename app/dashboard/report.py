"""Tracks as one HTML file, which holds its data and the dashboard's own map and charts."""

import base64
import hashlib
import html
import json
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pydantic_core

from app.core.settings import Settings
from app.dashboard.drawing import COLUMNS, row_values
from app.dashboard.libraries import CHART_JS, LEAFLET, STATIC
from app.dashboard.tiles import base_maps, tiles_origins
from millifix.tracks.points import ExportRow

_ENTRY = "report.js"
_IMPORT = re.compile(r'(?<= from ")\./([\w.]+)(?=";)')


def write_report(
    rows: Iterable[ExportRow],
    smoothed: Iterable[ExportRow],
    *,
    title: str,
    summary: Sequence[str],
    provenance: Mapping[str, Any],
    downloads: Mapping[str, Iterable[str]],
    settings: Settings,
) -> Iterator[str]:
    """Yield the page in pieces. `rows` are drawn as dots, and the same rows `smoothed` as a line.

    `downloads` are the files that it offers, by name. The page asks for street tiles only when its reader
    does, and for nothing else.
    """
    modules = {name: _data_url("text/javascript", text) for name, text in _modules(_ENTRY).items()}
    scripts = [
        ("text/javascript", _read(LEAFLET / "leaflet.js")),
        ("text/javascript", _read(CHART_JS)),
        ("importmap", json.dumps({"imports": modules})),
        ("module", f'import "{_ENTRY}";'),
    ]
    hashes = " ".join(f"'sha256-{_digest(text)}'" for _, text in scripts)
    policy = (
        f"default-src 'none'; script-src {hashes} data:; style-src 'unsafe-inline'; "
        f"img-src data: {tiles_origins(settings)}; base-uri 'none'"
    )
    about = {
        "title": title,
        "summary": summary,
        "provenance": provenance,
        "downloads": {name: _gzipped(pieces) for name, pieces in downloads.items()},
        "columns": COLUMNS,
        "session": {"base_maps": base_maps(settings)},
    }
    yield (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{html.escape(policy)}">\n'
        f"<title>{html.escape(title)}</title>\n"
        f'<link rel="icon" href="{_data_url("image/svg+xml", _read(STATIC / "icon.svg"))}">\n'
        f"<style>{_read(LEAFLET / 'leaflet.css')}{_read(STATIC / 'style.css')}</style>\n</head>\n<body>\n"
        '<main class="page"><noscript>The map and charts need JavaScript.</noscript></main>\n'
        f'<script type="application/json" id="about">{_json(about)}</script>\n'
        '<script type="application/json" id="rows">['
    )
    for count, pair in enumerate(zip(rows, smoothed, strict=True)):
        yield ("," if count else "") + "\n" + _json(row_values(*pair))
    yield f']</script>\n<script type="application/json" id="world">{_read(STATIC / "world.json")}</script>\n'
    yield from (f'<script type="{kind}">{text}</script>\n' for kind, text in scripts)
    yield "</body>\n</html>\n"


def _modules(name: str) -> dict[str, str]:
    """A module and all that it imports, by bare names, since a data: URL has no folder."""
    text = _read(STATIC / name)
    found = {name: _IMPORT.sub(r"\1", text)}
    for imported in _IMPORT.findall(text):
        found |= _modules(imported)
    return found


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _json(value: object) -> str:
    """No text of a user's can end the script element that holds it."""
    return pydantic_core.to_json(value).decode().replace("<", "\\u003c")


def _data_url(media_type: str, text: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(text.encode()).decode()}"


def _gzipped(pieces: Iterable[str]) -> str:
    packer = zlib.compressobj(wbits=31)
    packed = b"".join(packer.compress(piece.encode(errors="replace")) for piece in pieces)
    return base64.b64encode(packed + packer.flush()).decode()


def _digest(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
