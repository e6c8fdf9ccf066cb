"""Install into a new environment in an empty folder, and use the demo as a new user would.

python3 tools/try_install.py wheel   a wheel built from this folder
python3 tools/try_install.py lowest  that wheel, with each dependency at its lower bound
python3 tools/try_install.py git     the last commit, by its git+file:// URL
python3 tools/try_install.py clone   the last commit, cloned and started as the README says

The environment is made from the Python that runs this file, so `python3.13 tools/try_install.py wheel` tries
Python 3.13. Any arguments after `wheel` or `lowest` go to pytest, which then tests the installed package:

python3 tools/try_install.py lowest tests/millifix/test_locate.py
"""

import json
import os
import re
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
from contextlib import closing
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = {n: value for n, value in os.environ.items() if not n.startswith(("MILLIFIX_", "PYTHON", "CI"))}
BIN = Path("env", "Scripts" if os.name == "nt" else "bin")
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def lowest_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [each.partition(",")[0].replace(">=", "==") for each in project["dependencies"] if ">=" in each]


def install(way, folder, extras):
    """Return the command that starts the demo."""

    def run(*command):
        subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=True)

    if way == "clone":
        run("git", "clone", "--quiet", ROOT, ".")
        return [sys.executable, "run.py", "demo"]
    run(sys.executable, "-m", "venv", "env")
    pip = [folder / BIN / "pip", "--quiet", "--disable-pip-version-check"]
    target = f"git+{ROOT.as_uri()}"
    if way in ("wheel", "lowest"):
        run(*pip, "wheel", "--no-deps", ROOT)
        (wheel,) = folder.glob("*.whl")
        target = f"{wheel}{extras}"
    run(*pip, "install", "--no-compile", target, *(lowest_requirements() if way == "lowest" else []))
    return [folder / BIN / "millifix", "serve", "--demo", "--offline"]


def fetch(url, **request):
    with OPENER.open(urllib.request.Request(url, **request), timeout=300) as response:
        return response.read()


def use(service, url, data):
    deadline = time.monotonic() + 900
    while True:
        try:
            fetch(f"{url}/readyz")
            break
        except OSError:
            assert service.poll() is None and time.monotonic() < deadline, "The service did not get ready."
            time.sleep(0.5)
    for page in ("/", "/docs"):
        assets = re.findall(r'(?:src|href)="([^"#]+)"', fetch(url + page).decode())
        assert assets, f"{page} loads nothing."
        for asset in assets:
            assert fetch(f"{url}/{asset.lstrip('/')}"), f"{asset} is empty."
    with closing(sqlite3.connect(data / "millifix.db")) as store:
        (version,) = store.execute("SELECT version_num FROM alembic_version").fetchone()
    newest = max(ROOT.glob("migrations/versions/*.py"))
    assert newest.name.startswith(version), f"The database is at migration {version}."
    headers = {"Authorization": f"Bearer {(data / 'key').read_text()}", "Content-Type": "application/json"}
    fix = json.loads(fetch(f"{url}/v1/fixes", data=(data / "snapshot.json").read_bytes(), headers=headers))
    assert fix["status"] == "fixed" and abs(fix["latitude_deg"] - 51.4779) < 1e-3, fix
    assert 0 < fix["height_m"] - fix["height_msl_m"] < 60, "The geoid is wrong."


def run_tests(folder, arguments):
    """The checkout goes last on the path, so it supplies `support`, and the wheel supplies the product."""
    (packages,) = folder.glob("env/**/site-packages")
    (packages / "checkout.pth").write_text(f"{ROOT}\n", "utf-8")
    pytest = [folder / BIN / "pytest", "--override-ini=pythonpath=", "-p", "no:cacheprovider"]
    own_settings = {name: value for name, value in os.environ.items() if name.startswith("MILLIFIX_TEST_")}
    return subprocess.call([*pytest, *arguments], cwd=ROOT, env=ENVIRONMENT | own_settings)


def main(way, *tests):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # Windows cannot delete the files of a worker process that is still ending.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        serve = install(way, Path(name), extras="[dev,supl]" if tests else "")
        command = [*serve, "--port", str(port), "--workers", "1"]
        quiet = ENVIRONMENT | {"MILLIFIX_LOG_LEVEL": "warning"}
        with subprocess.Popen(command, cwd=name, env=quiet, stdout=subprocess.DEVNULL) as service:
            try:
                use(service, f"http://127.0.0.1:{port}", Path(name) / "millifix-data/demo")
            finally:
                service.terminate()
        print(f"Installed as `{way}`, Millifix serves the dashboard and gives a fix.", flush=True)
        return run_tests(Path(name), tests) if tests else 0


if __name__ == "__main__":
    if sys.argv[1:2] not in (["wheel"], ["lowest"]) and sys.argv[1:] not in (["git"], ["clone"]):
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
