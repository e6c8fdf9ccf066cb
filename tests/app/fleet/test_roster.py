"""Registering devices from a CSV file, and changing one."""

import pytest

from app.fleet import roster


def register(service, text, encoding="utf-8", **query):
    return service.client.post("/v1/devices", content=text.encode(encoding), params=query)


def device(service, device_id):
    return service.client.get(f"/v1/devices/{device_id}").json()


@pytest.mark.parametrize(("encoding", "delimiter"), [("utf-8-sig", ";"), ("utf-16", "\t"), ("utf-8", ",")])
def test_a_spreadsheets_file_registers_devices_with_keys_that_work(service, encoding, delimiter):
    rows = [["Device ID", "Name", "Profile", "Ring"], [encoding, '"Sjø, 1"', "snappergps", "7"], ["", ""]]
    reply = register(service, "\r\n".join(map(delimiter.join, rows)), encoding, keys="missing").json()

    (made,) = reply["items"]
    assert (made["is_new"], reply["ignored_columns"]) == (True, ["Ring"])
    session = service.client.get("/v1/session", headers={"Authorization": f"Bearer {made['key']}"}).json()
    assert (session["device_id"], session["append_only"]) == (encoding, True)
    stored = device(service, encoding)
    assert (stored["name"], stored["format"]) == ("Sjø, 1", {"profile": "snappergps"})


def test_sending_it_again_keeps_what_is_blank_and_makes_only_the_keys_asked_for(service):
    def keys(text, **query):
        return [bool(each["key"]) for each in register(service, text, **query).json()["items"]]

    assert keys("id,name,group,profile\nkept,Otter,river,rtl-sdr", keys="missing") == [True]
    again = "id,name,group,low_battery_v\nkept,,,3.1\nadded"
    assert [keys(again), keys(again, keys="missing"), keys(again, keys="all")] == [
        [False, False],
        [False, True],
        [True, True],
    ]
    stored = device(service, "kept")
    assert [stored[name] for name in ("name", "group", "format", "low_battery_v")] == [
        "Otter",
        "river",
        {"profile": "rtl-sdr"},
        3.1,
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "names no column id"),
        ("good,Otter", "names no column id"),
        ("id,device_id\ngood,good", "Two columns"),
        ("id,profile\ngood,\nbad,snapper", "Line 3: profile"),
        ("id\ngood\ngood", "Line 3: The device 'good' is listed twice"),
        ("id,name\ngood,\n,Otter", "Line 3: It has no id"),
        ("id,name\ngood,Otter, the elder", "Line 2: It has more cells"),
        ("id,name\ngood,Выдра", "Line 2 is not in UTF-8"),
        ("id\ngood\n3.00234E+14", "Line 3: The id '3.00234E+14' was rewritten"),
        ("id;name\ngood\n3,00234E+14", "was rewritten"),
        ("id\ngood\n300234010753370.0", "was rewritten"),
        ("id;silent_after_s\ngood;86.400", "Line 2: silent_after_s: '86.400' could be"),
        ("id\tif_hz\ngood\t4,092", "'4,092' could be"),
        ("Tags\n\nid,name\ngood,\nTotal,1", "Line 5: 'Total' is a spreadsheet's summary"),
        pytest.param("id\ngood\n" + "\n".join(map(str, range(roster.MOST_ROWS))), "over 10,000", id="long"),
    ],
)
def test_one_bad_row_registers_nothing(service, text, cause):
    reply = register(service, text, "cp1251")
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text
    assert device(service, "good")["status"] == 404


@pytest.mark.parametrize("top", ["sep=;\r\n", "Device\r\nTags, collars, and so on;;\r\n;;\r\n"])
def test_titles_are_skipped_and_local_numbers_are_read(service, top):
    rows = "id;profile;sample_rate_hz;silent_after_s;low_battery_v\r\n"
    rows += "'0042;rtl-sdr;2.048.000;86 400;3,300\r\n```"

    assert [each["id"] for each in register(service, top + rows).json()["items"]] == ["0042"]

    stored = device(service, "0042")
    numbers = (stored["format"]["sample_rate_hz"], stored["silent_after_s"], stored["low_battery_v"])
    assert numbers == (2_048_000, 86_400, 3.3)


def test_patch_changes_only_what_it_names(service):
    def patch(**changes):
        return service.client.patch("/v1/devices/patched", json=changes)

    assert patch(group="martens").status_code == 404
    radio = {"profile": "rtl-sdr", "if_hz": 1000.0, "framed": True}
    service.client.put("/v1/devices/patched", json=radio | {"name": "Otter", "low_battery_v": 3})

    grouped = patch(group="martens", profile="RTL-SDR").json()
    assert [grouped[name] for name in ("group", "name", "low_battery_v")] == ["martens", "Otter", 3]
    assert grouped["format"] == radio
    assert [patch(grop=None).status_code, patch(profile=None).status_code] == [422, 422]
    changed = patch(profile="compact", name=None, low_battery_v=None).json()
    assert [changed[name] for name in ("group", "name", "low_battery_v")] == ["martens", None, None]
    assert changed["format"] == {"profile": "compact", "framed": True}
