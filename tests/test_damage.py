"""Every parser of ours, given cut and altered input, answers or raises a clear error."""

import gzip
import json
import random
import re
from dataclasses import asdict

import numpy as np
import pytest
from fastapi import HTTPException

from app.cells import table as cell_tables
from app.cli.simulate import _read_site
from app.fixes.snapshot import Snapshot
from app.geofences.schemas import GeofenceCreate, as_fields
from app.geofences.shapes import area_of
from app.web.reading import json_fields
from millifix import InputError, Orbits, read_code_tables, read_navigation
from millifix.orbits.nanu import outages_of, read_notice
from millifix.orbits.sp3 import read_sp3
from millifix.orbits.time import GpsTime
from millifix.recordings.requests import read_request
from millifix.samples.sigmf import parse_metadata
from millifix.simulation.fading import SITES
from millifix.simulation.rays import Direction
from millifix.validation import parse
from support import uploads
from support.archives import notice_text
from support.containers import auxi, tarred, wav
from support.data import shared_file
from support.service import TIME

NOW = GpsTime.from_utc(TIME)
_TOKEN = re.compile(rb'"[^"]{0,40}"|[-+]?[\d.]+(?:[eEdD][-+]?\d+)?')
_NASTY = [
    b"",
    b"0",
    b"-1",
    b"nan",
    b"NaN",
    b"Infinity",
    b"1e999",
    b"1e308",
    b"1e-320",
    b"9" * 30,
    b"9" * 5000,
]
_NASTY += [b"null", b"true", b"[]", b"{}", b"[[]]", b'""', b'"x"', b'"\\u0000"', b'"\\ud800"', "²٣".encode()]


def damaged(content, rng):
    kind, lines = rng.randrange(6), content.splitlines(keepends=True)
    if kind == 0:
        return content[: rng.randrange(len(content))]
    if kind == 1:
        lines[rng.randrange(len(lines))] = rng.choice([b"", *rng.choices(lines, k=2)])
        return b"".join(lines)
    if kind == 2 or not (tokens := list(_TOKEN.finditer(content))):
        altered = bytearray(content)
        for _ in range(rng.randint(1, 4)):
            altered[rng.randrange(len(altered))] = rng.choice([rng.randrange(256), *b'09-. ,"{[\n\0'])
        return bytes(altered)
    token, nasty = rng.choice(tokens), rng.choice(_NASTY)
    if kind == 3:  # of the same width, for formats with fixed columns
        nasty = nasty.rjust(len(token[0]))[: len(token[0])]
    return content[: token.start()] + nasty + content[token.end() :]


def opening(name, line_count):
    content = shared_file(name).read_bytes()
    content = gzip.decompress(content) if name.endswith(".gz") else content
    return b"".join(content.splitlines(keepends=True)[:line_count])


def as_json(document):
    return json.dumps(document, indent=1).encode()


def navigation(content):
    file = read_navigation(content)
    for record in file.records[:3]:
        states = Orbits(file.records, file.ionosphere).sky_at(GpsTime(int(record.toe_s))).states()
        assert np.isfinite(states.position_ecef_m).all()


def recording(content):
    uploads.read(content, max_batch_bytes=1 << 24, max_capture_bytes=1 << 20)


def request(content):
    Snapshot.of(read_request(json_fields(content), max_capture_bytes=1 << 20)).parameters.model_dump_json()


def compact(content):
    Snapshot.of(read_request({"profile": "compact"}, content, max_capture_bytes=1 << 20))


def fence(content):
    fields = parse(GeofenceCreate, as_fields(json_fields(content)))
    assert area_of(fields.geometry, fields.radius_m).is_inside(51.2, 0.5, margin_m=1e8) is None


def site(content):
    rays = _read_site(content).rays(Direction("G01", 200.0, 20.0), 0.01)
    assert all(np.isfinite(ray.gains).all() for ray in rays)


SAMPLES = {"samples": uploads.TEXTS[0], "profile": "snappergps", "captured_at": TIME.isoformat()}
SAMPLES |= {
    "if_hz": 0,
    "levels": [1, -1],
    "prior_latitude_deg": 51.5,
    "prior_longitude_deg": 0.1,
    "cell": "1-2-3-4",
}
SAMPLES |= {"data_bits": {"G01": "0110"}, "data_bits_sent_at": TIME.isoformat(), "time_uncertainty_s": 2}
MEASURED = [
    {"satellite": "G05", "code_phase_s": 4e-4, "doppler_hz": 146, "cn0_db_hz": 48, "ambiguity_s": 0.02}
]
SIGMF = {
    "global": {"core:datatype": "ci8", "core:sample_rate": 4e6, "core:offset": 0, "core:trailing_bytes": 4}
    | {"millifix:signal": "multicarrier", "millifix:combs": ["G01", "G02"]},
    "captures": [{"core:sample_start": 8, "core:frequency": 1.57542e9, "core:datetime": TIME.isoformat()}]
    * 2,
}
FENCE = {
    "name": "Field",
    "geometry": {"type": "Polygon", "coordinates": [[[0, 51], [1, 51], [1, 52], [0, 51]]]},
}
CELLS = b"radio,mcc,net,area,cell,unit,lon,lat,range\nLTE,234,15,1021,7704321,0,-1.25,51.75,900\n"

PARSERS = {
    "rinex 2": (navigation, lambda: opening("nav/brdc1190.21n", 32)),
    "rinex 3": (navigation, lambda: opening("snappergps/park-walk.nav", 40)),
    "rinex 4": (navigation, lambda: opening("nav/KMS300DNK_R_20221591000_01H_MN.rnx.gz", 40)),
    "sp3": (read_sp3, lambda: opening("orbits/igs-final-2016-07/igs19050.sp3.gz", 88)),
    "nanu": (lambda content: outages_of([read_notice(content)]), notice_text),
    "codes": (read_code_tables, lambda: opening("codes/galileo_e1b.csv", 99)),
    "sigmf": (parse_metadata, lambda: as_json(SIGMF)),
    "request": (request, lambda: as_json(SAMPLES)),
    "measurements": (request, lambda: as_json({"captured_at": TIME.isoformat(), "measurements": MEASURED})),
    "compact": (compact, lambda: bytes.fromhex("1164103f00054000080000")),
    "snappergps": (recording, uploads.snapper),
    "json lines": (recording, uploads.lines),
    "android": (recording, lambda: opening("measurements/android-2016-06-30/gnss_log.txt.gz", 30)),
    "u-blox": (recording, lambda: opening("measurements/ublox-measx/log.ubx.gz", 3000)[-9000:]),
    "u-blox rawx": (recording, lambda: shared_file("field/ublox/rawx.ubx").read_bytes()[:2100]),
    "rinex observations": (recording, lambda: opening("field/observations/station.05o", 36)),
    "rtcm": (recording, lambda: shared_file("field/observations/legacy.rtcm3").read_bytes()[:900]),
    "cloudlocate": (recording, lambda: shared_file("field/ublox/cloudlocate.json").read_bytes()),
    "android untimed": (recording, lambda: opening("field/android/empty_bias.txt", 8)),
    "wav": (recording, lambda: wav(bytes(4100), bits=8, auxi=auxi(TIME, 1_575_420_000), rate_hz=2_048_000)),
    "tar": (recording, lambda: tarred({"a.sigmf-meta": as_json(SIGMF), "a.sigmf-data": bytes(99)})[:3072]),
    "cells": (
        lambda content: list(cell_tables.read_table(content.decode("latin-1"), cell_tables.CELLS)),
        lambda: CELLS,
    ),
    "access points": (
        lambda content: list(cell_tables.read_table(content.decode("latin-1"), cell_tables.ACCESS_POINTS)),
        lambda: b"mac,lat,lon,range\n00:00:5e:00:53:01,59.9141,10.7522,60\n0000.5e00.5302,59.9137,10.7522,\n",
    ),
    "fence": (fence, lambda: as_json(FENCE)),
    "site": (site, lambda: as_json(asdict(SITES["tube"]))),
}


@pytest.mark.parametrize("name", PARSERS)
def test_damage_gives_an_answer_or_a_clear_error(name):
    (read, make), rng = PARSERS[name], random.Random(name)
    content = make()
    read(content)
    for _ in range(600):
        try:
            read(damaged(content, rng))
        except (InputError, HTTPException) as error:
            assert len(str(error).split()) > 3
