"""Files as spreadsheets, map editors and scripts save them give what the clean ones do."""

import json

import pytest

from app.cells.table import CELLS, Transmitter, read_table
from app.devices.schemas import DeviceField
from millifix import InputError
from millifix.samples.sigmf import parse_metadata
from millifix.validation import parse
from support.uploads import SAMPLES, lines, read, samples_of

AREA = {"type": "Polygon", "coordinates": [[[0.0, 51.0], [1.0, 51.0], [1.0, 52.0], [0.0, 51.0]]]}


@pytest.mark.parametrize(
    "row",
    [
        "LTE,234,15,1021,7704321,0,-1.25,51.75,12000",
        "LTE,234.0,15.0,1021.0,7704321.0,0,-1.25,51.75,12000.0",
        'LTE,234,15,"1,021","7,704,321",0,(1.25),51.75,"12,000"',
        "LTE;234;15;1.021;7.704.321;0;1,25-;51,75;12.000",
        "LTE\t234\t15\t1\xa0021\t7 704 321\t0\t\N{MINUS SIGN}1,25\t\uff15\uff11,75\t12 000",
    ],
)
def test_a_cell_in_any_spreadsheets_spelling(row):
    assert list(read_table(row, CELLS)) == [Transmitter("234-15-1021-7704321", 51.75, -1.25, 12_000)]


@pytest.mark.parametrize(
    "table",
    [
        "lat,lon,mcc,mnc,lac,cellid,range,radio,cid,tac\n51.75,-1.25,234,15,1021,7704321,900,UMTS,36609,0",
        "MCC;MNC;TAC;Cell ID;Latitude;Longitude;Accuracy\n234;15;1021;7704321;51,75;-1,25;900",
    ],
)
def test_cells_under_other_names_for_the_columns(table):
    assert list(read_table(table, CELLS)) == [Transmitter("234-15-1021-7704321", 51.75, -1.25, 900)]


@pytest.mark.parametrize("area", ["21.000", "7.70432E+06", "#VALUE!", ""])
def test_a_doubtful_cell_is_named_and_not_guessed(area):
    (fault,) = read_table(f"\nLTE,234,15,{area},1,0,-1.25,51.75,900", CELLS)
    assert fault.startswith(f"Line 2: area is {area.lower()!r}")


def test_a_name_may_hold_joiners_and_a_pasted_space_is_a_space():
    def name(text):
        return parse(DeviceField, {"device_id": text}).device_id

    assert name("Heron\xa07") == "Heron 7"
    assert name("\U0001f426\u200d\u2b1b") == "\U0001f426\u200d\u2b1b"
    with pytest.raises(InputError, match=r"U\+202E"):
        name("a\u202eb")


@pytest.mark.parametrize("indent", [None, 2])
def test_an_array_of_requests_is_a_recording(indent):
    content = json.dumps(list(map(json.loads, lines().splitlines())), indent=indent).encode()
    assert samples_of(read(content)) == SAMPLES
    assert samples_of(read(content[:-200]))[:2] == SAMPLES[:2]


def test_sigmf_names_in_any_case():
    header = {"core:datatype": " CI16_LE ", "core:sample_rate": 4e6}
    assert parse_metadata(json.dumps({"global": header}).encode()).format.encoding == "ci16_le"


def test_a_map_editors_file_is_a_geofence(service):
    feature = {"type": "Feature", "properties": {"Name": "Marsh", "fill": "#fff"}, "geometry": AREA}
    saved = {"type": "FeatureCollection", "name": "layer", "crs": {}, "features": [feature]}
    for query, body, name in (("", saved, "Marsh"), ("?name=Fen", saved, "Fen"), ("?name=Bog", AREA, "Bog")):
        made = service.client.post(f"/v1/geofences{query}", json=body).json()
        assert (made["name"], made["geometry"]) == (name, AREA)
        service.client.delete(f"/v1/geofences/{made['id']}")
    refusal = service.client.post("/v1/geofences?name=Two", json=saved | {"features": [feature] * 2})
    assert "one feature" in refusal.json()["detail"]
