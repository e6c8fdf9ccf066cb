"""The manual's commands are run, or at the least parsed, and its links and OpenAPI document are current."""

import csv
import gzip
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import click
import pytest

import millifix
from app.cli import main
from app.server import demo
from millifix.orbits.rinex_writer import write_navigation
from millifix.samples.sigmf import write_sigmf
from support.data import require
from support.servers import postgresql_database
from support.service import KEY, OSLO, Service, environment, error_m, records, request, samples
from tools import write_openapi

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix().removeprefix("docs/").removesuffix(".md"): path
    for path in sorted(ROOT.glob("docs/**/*.md"))
} | {path.name: path for path in sorted(ROOT.glob("*.md"))}
# These start a service, install, need a GPU or Docker, or reach outside. Other tests cover what they can.
NOT_RUN = re.compile(
    r"millifix (serve|worker|ephemeris (sync|withdraw)|codes|backup)"
    r"|run\.py|pip |docker |createdb|cuda|example\.org|demo/key|track (\S+ --out|tag\.json)"
)


def blocks(page, language="sh"):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("manual"), admin_key=KEY) as service:
        service.client.post(
            "/v1/ephemerides", content=write_navigation(records(demo.TIME))
        ).raise_for_status()
        service.await_ready()
        yield service


@pytest.fixture
def folder(tmp_path):
    """Holds the files that the pages take their reader to have."""
    content = samples(OSLO, demo.TIME)
    (tmp_path / "capture.bin").write_bytes(content)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    write_sigmf(
        tmp_path / "capture", millifix.Capture(content, millifix.resolve_format("rtl-sdr")), demo.TIME
    )
    (tmp_path / "brdc.rnx.gz").write_bytes(gzip.compress(write_navigation(records(demo.TIME)).encode()))
    sent = demo.snapshot_request(demo.simulated_orbits())
    walk = {
        "deviceID": "A1",
        "snapshots": [{"timestamp": sent["captured_at"], "data": sent["samples"]}],
    }
    for name in ("walk.json", "recording.json"):
        (tmp_path / name).write_text(json.dumps(walk))
    return tmp_path


def follow(page, folder, service, *, only=""):
    """Run a page's blocks in one shell, against our own service in place of port 8000."""
    require(shutil.which("curl") and shutil.which("bash"), "Install curl and bash.")
    script = "\n".join(block for block in blocks(page) if only in block and not NOT_RUN.search(block))
    assert script, f"{page} has nothing to run"
    script = _at_port(script, service.port)
    script = re.sub(r"^millifix inspect radio.*", r"\g<0> || [ $? = 1 ]", script, flags=re.M)  # a fault is 1
    for name in re.findall(r"^python3 (\w+\.py)", script, re.M):  # the reader is told to save it
        (source,) = blocks(page, "python")
        (folder / name).write_text(_at_port(source, service.port))
    device = service.client.post("/v1/keys", json={"role": "device", "device_id": "tag-7"}).json()
    viewer = service.client.post("/v1/keys", json={"role": "viewer"}).json()
    stored = service.post(_request() | {"device_id": "walker"}).json()
    variables = _with_command(url=f"http://127.0.0.1:{service.port}", offline=1, cache_dir=folder / "cache")
    variables |= {"KEY": KEY, "DEVICE_KEY": device["key"], "ID": stored["id"], "no_proxy": "*"}
    variables["VIEWER_KEY"] = viewer["key"]
    strict = 'set -eu; curl() { command curl -sS --fail-with-body "$@"; echo; }\n'
    done = subprocess.run(
        ["bash", "-c", strict + script], cwd=folder, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    return done.stdout


def _at_port(script, port):
    return re.sub(r"(127\.0\.0\.1|localhost):8000", f"127.0.0.1:{port}", script)


def _rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def _times_s(rows):
    return [datetime.fromisoformat(row["time"]).timestamp() for row in rows]


def _request():
    return request(OSLO, demo.TIME)


def _with_command(**settings):
    variables = environment(**settings)
    return variables | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{variables['PATH']}"}


def test_a_biologist_gets_a_csv_and_a_map(folder, running):
    follow("guides/tracker-to-map", folder, running)
    assert "51.47" in (folder / "walk.html").read_text(encoding="utf-8")
    (row,) = (row for row in _rows(folder / "walk.csv") if row["device_id"] == "A1")
    assert float(row["latitude_deg"]) == pytest.approx(demo.LATITUDE_DEG, abs=3e-4)
    assert "<Placemark>" in (folder / "walk.kml").read_text()


def test_a_restarted_clock_loses_none_of_the_turtles_fixes(folder, running):
    printed = follow("guides/recovered-tag", folder, running)
    snapshots = _rows(folder / "turtle.csv")
    fixes = [row for row in snapshots if row["status"] == "fixed"]
    restarted = _rows(folder / "restarted.csv")
    assert len(snapshots) == 120
    assert _times_s(restarted) == pytest.approx(_times_s(fixes), abs=1, rel=0)
    assert any(row["captured_at"].startswith("2000") for row in restarted)
    assert "days behind UTC" in printed


def test_the_readmes_migration_is_simulated_and_solved(tmp_path):
    (block,) = (block for block in blocks("README.md") if "millifix track" in block)
    script = block.replace("--life bird", "--life bird --snapshots 12")
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=_with_command(), check=True)
    first, *others = _rows(tmp_path / "bird.csv")
    assert float(first["latitude_deg"]) == pytest.approx(37, abs=0.5)
    assert others and (tmp_path / "bird.html").exists()


def test_the_receivers_energy_follows_from_its_current_and_time():
    text = PAGES["guides/energy"].read_text(encoding="utf-8").replace(",", "")
    rows = re.findall(r"(\d+) mA \| (\d+) s \| (\S+) µAh \| (\d+) mJ \| (\d+) mAh", text)
    assert len(rows) == 3
    for current_ma, time_s, *shown in (map(float, row) for row in rows):
        charge_mah = current_ma * time_s / 3600
        assert shown == [round(charge_mah * 1000, 1), current_ma * time_s * 3, round(charge_mah * 24 * 365)]


@pytest.mark.parametrize(
    ("page", "expected"),
    [
        (
            "guides/build-a-tracker",
            r'The bit order is wrong\. Use --bit-order=big.*Position +51\.4.*"status":"fixed"'
            r'.*"fix_id":null.*"fix_id":"\w',
        ),
        ("guides/connect-other-systems", r'("secret".*){4}"Point".*Fixes in the copy: [1-9]'),
        ("reference/orbits/feed", r"records_added"),
        ("reference/api/fixes", r'"status":"fixed".*"queued"'),
        ("reference/api/keys", r'"key":"mfx_'),
        ("reference/api/devices", r'"name":"Otter".*"device_id":"tag-7"'),
        ("reference/api/uplinks", r'"result":"stored"'),
        ("reference/api/batches", r'"total":1'),
        ("reference/api/geofences", r'"name":"Depot"'),
        ("laboratory/multicarrier", r"Position +51\.4[78]"),
        ("laboratory/channel", r"25 epochs of 0\.2 s.*Wrote report\.json"),
        ("reference/commands/receive", r"Position +51\.4[78].*37 fixes"),
    ],
    ids=lambda value: value if value in PAGES else "",
)
def test_a_pages_commands_work_as_pasted(folder, running, page, expected):
    printed = follow(page, folder, running)
    assert re.search(expected, printed, re.S)
    if page == "guides/build-a-tracker":
        assert error_m(running.answer_to(re.findall(r'"fix_id":"(.+?)"', printed)[-1]), (51.48, 0)) < 100
    if page.startswith("reference/api/") and "geofences" not in page:  # that one shows an event
        shown = set(re.findall(r'"\w+":', blocks(page, "json")[0]))
        assert shown <= set(re.findall(r'"\w+":', printed)), "The reply shown has a field that is not sent."


def test_the_budget_runs(folder, running):
    printed = follow("reference/commands/captures", folder, running, only="millifix budget")
    assert re.search(r"Weakest signal +-1[45]\d", printed)


@pytest.mark.parametrize(
    ("page", "only", "written"),
    [
        ("reference/orbits/assistance", "", "assistance.ubx"),
        ("reference/api/tracks", "", "walker.gpx"),
        ("reference/commands/captures", "millifix simulate", "greenwich.nav"),
        ("reference/commands/service", "heron-7", "track.gpx"),
    ],
)
def test_a_pages_commands_write_their_files(folder, running, page, only, written):
    follow(page, folder, running, only=only)
    assert (folder / written).stat().st_size > 100


def test_an_operator_restores_both_kinds_of_store(tmp_path):
    """The manual's backups, with a throwaway database for each that it names."""
    require(shutil.which("pg_dump"), "Install PostgreSQL's client programs.")
    lines = [line for block in blocks("guides/backup-and-upgrade") for line in block.splitlines()]
    sqlite = [line for line in lines if "backup.db" in line]
    postgresql = [line for line in lines if "backup.dump" in line]
    with postgresql_database() as first, postgresql_database() as second:
        copy = "\n".join(postgresql).replace(" millifix", f" {first}").replace("=restored", f"={second}")
        for script, before, after in [
            ("\n".join(sqlite), {}, {"data_dir": "restored"}),
            (copy, {"database_url": first}, {"database_url": second}),
        ]:
            with Service(tmp_path, admin_key=KEY, **before) as service:
                service.client.post("/v1/ephemerides", content=write_navigation(records(demo.TIME)))
                fix = service.post(_request()).json()
                subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=_with_command(), check=True)
            with Service(tmp_path, admin_key=KEY, **after) as service:
                assert service.client.get(f"/v1/fixes/{fix['id']}").json() == fix
                assert service.post(_request()).json()["status"] == fix["status"] == "fixed"


def test_the_clients_page_runs(folder, running):
    (script,) = blocks("reference/client", "python")
    script = script.replace("127.0.0.1:8000", f"127.0.0.1:{running.port}")
    variables = environment(key=KEY) | {"no_proxy": "*"}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=variables, text=True)
    assert re.search(r"fixed 59\.9.*2024-06-01 .*\+00:00 +51\.47", printed, re.S)


def test_the_librarys_page_runs_and_names_all_that_is_public(folder):
    printed = subprocess.check_output(
        [sys.executable, "-c", *blocks("reference/library", "python")], cwd=folder
    )
    assert list(map(float, printed.split()[:2])) == pytest.approx(OSLO, abs=5e-4)
    assert set(millifix.__all__) <= set(
        re.findall(r"`(\w+)`", PAGES["reference/library"].read_text(encoding="utf-8"))
    )


@pytest.mark.parametrize("page", PAGES)
def test_every_command_and_option_exists(page):
    text = PAGES[page].read_text(encoding="utf-8").replace("\\\n", " ")
    for line in re.findall(r"(?:^|`)millifix ([a-z][^`\n]*)", text, re.M):
        command, words = main, shlex.split(line, comments=True)
        while isinstance(command, click.Group) and words:
            command = command.get_command(click.Context(command), words.pop(0))
            assert command, line
        known = {flag for param in command.params for flag in param.opts + param.secondary_opts}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, line


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text(encoding="utf-8")
    ):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]


def test_the_index_leads_to_every_page_and_the_commands_page_to_every_command():
    index, commands = (
        PAGES[name].read_text(encoding="utf-8") for name in ("README", "reference/commands/README")
    )
    assert set(re.findall(r"\]\((\w[\w/-]+)\.md", index)) == {page for page in PAGES if "/" in page}
    assert set(re.findall(r"^\| \[`(\w+)", commands, re.M)) == set(main.list_commands(None))


@pytest.fixture(scope="module")
def sources():
    folders = (
        "app",
        "benchmarks",
        "examples",
        "migrations",
        "millifix",
        "support",
        "tests",
        "tools",
        "workers",
    )
    paths = [
        path for name in folders for path in (ROOT / name).rglob("*") if path.suffix in (".py", ".c", ".js")
    ]
    paths += [ROOT / "Dockerfile", ROOT / "docker-compose.yml"]
    return {path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8") for path in paths}


def test_every_page_that_the_code_names_exists(sources):
    named = {page for text in sources.values() for page in re.findall(r"\bdocs/[\w/-]+\.\w+", text)}
    named -= {"docs/guides/first.md", "docs/guides/unlisted.md"}  # made up by test_project.py
    assert named and {page for page in named if not (ROOT / page).exists()} == set()


@pytest.mark.parametrize("page", PAGES)
def test_every_source_file_that_a_page_names_exists(page):
    named = set(re.findall(r"`(\w+/[\w/]*(?:\.py|/))`", PAGES[page].read_text(encoding="utf-8")))
    named -= {"python/sdr_code_gal.py", "data/daily/", "YYYY/DDD/"}  # other people's
    assert {
        name for name in named if not any((ROOT / top / name).exists() for top in ("", "millifix"))
    } == set()


@pytest.mark.parametrize("page", ["explanation/glossary", "explanation/architecture"])
def test_the_names_that_lead_into_the_code_are_there(page, sources):
    shipped = " ".join(
        text for path, text in sources.items() if path.startswith(("app/", "millifix/", "workers/"))
    )
    named = set(re.findall(r"`(\w+)`", PAGES[page].read_text(encoding="utf-8")))
    assert named - set(re.findall(r"\w+", shipped)) == set()


def test_the_openapi_document_is_current():
    committed = json.loads(write_openapi.PATH.read_text(encoding="utf-8"))
    assert committed == write_openapi.document(), "Run python -m tools.write_openapi."
