"""Install into a new environment in an empty folder, and use the demo as a new user would.

python3 tools/try_install.py wheel   a wheel built from this folder
python3 tools/try_install.py lowest  that wheel, with each dependency at its lower bound
python3 tools/try_install.py git     the last commit, by its git+file:// URL
python3 tools/try_install.py clone   the last commit, cloned and started as the README says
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
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def lowest_requirements():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [each.partition(",")[0].replace(">=", "==") for each in dependencies]


def install(way, folder):
    """Return the command that starts the demo."""

    def run(*command):
        subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=True)

    if way == "clone":
        run("git", "clone", "--quiet", ROOT, ".")
        return [sys.executable, "run.py", "demo"]
    run(sys.executable, "-m", "venv", "env")
    pip = [folder / "env/bin/pip", "--quiet", "--disable-pip-version-check"]
    target = f"git+{ROOT.as_uri()}"
    if way in ("wheel", "lowest"):
        run(*pip, "wheel", "--no-deps", ROOT)
        (target,) = folder.glob("*.whl")
    run(*pip, "install", target, *(lowest_requirements() if way == "lowest" else []))
    return [folder / "env/bin/millifix", "serve", "--demo", "--offline"]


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
    assert max(ROOT.glob("migrations/versions/*.py")).name.startswith(version), f"The store is at {version}."
    headers = {"Authorization": f"Bearer {(data / 'key').read_text()}", "Content-Type": "application/json"}
    fix = json.loads(fetch(f"{url}/v1/fixes", data=(data / "snapshot.json").read_bytes(), headers=headers))
    assert fix["status"] == "fixed" and abs(fix["latitude_deg"] - 51.4779) < 1e-3, fix
    assert 0 < fix["height_m"] - fix["height_msl_m"] < 60, "The geoid is wrong."


def main(way):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as name:
        command = [*install(way, Path(name)), "--port", str(port), "--workers", "1"]
        quiet = ENVIRONMENT | {"MILLIFIX_LOG_LEVEL": "warning"}
        with subprocess.Popen(command, cwd=name, env=quiet, stdout=subprocess.DEVNULL) as service:
            try:
                use(service, f"http://127.0.0.1:{port}", Path(name) / "millifix-data/demo")
            finally:
                service.terminate()
    print(f"Installed as `{way}`, it serves the dashboard, migrates its store and gives a fix.")


if __name__ == "__main__":
    if sys.argv[1:] not in (["wheel"], ["lowest"], ["git"], ["clone"]):
        sys.exit(__doc__)
    main(sys.argv[1])
