#!/usr/bin/env python3
"""Set up .venv if it is missing or out of date, then do one thing in it.

python3 run.py demo [OPTIONS]   start the service with simulated data; options go to `millifix serve`
python3 run.py test [OPTIONS]   run the tests in parallel, or run pytest with just these options
python3 run.py check [--write]  run ruff, mypy and import-linter, and Biome on the dashboard's JavaScript,
                                which --write also reformats
python3 run.py docs [OPTIONS]   build the manual as a website in site/; options go to `mkdocs build`
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
CHECKS = (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"])
BIOME = "@biomejs/biome@2.6.11"
SOURCES = ("BKG", "CDDIS", "NAVCEN", "CODES")
# Whole files, since a file's tests share warm processes. Each runner starts services of its own.
IN_PARALLEL = ("--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile")


def is_ci() -> bool:
    return os.environ.get("CI", "").lower() == "true"


def set_up(*, tools: bool) -> None:
    # CuPy, NVRTC and pycrate take 800 MB, so only CI installs them unasked.
    extras = "dev,cuda-check,supl" if is_ci() else "dev"
    target = f".[{extras}]" if tools else "."
    recipe = (ROOT / "pyproject.toml").read_bytes() + (ROOT / "constraints.txt").read_bytes() + bytes(ROOT)
    version = hashlib.sha256(recipe + target.encode()).hexdigest()
    stamp = VENV / ("installed-with-tools" if tools else "installed")
    if stamp.exists() and stamp.read_text() == version:
        return
    print("Installing into .venv; this takes a minute or two.", flush=True)
    has_pip = any(BIN.glob("pip*"))
    if not has_pip and subprocess.call([sys.executable, "-m", "venv", str(VENV)]):
        sys.exit("Cannot make .venv. On Debian or Ubuntu, install python3-venv and run this again.")
    install = [str(BIN / "python"), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    versions = ["--constraint", "constraints.txt", "--prefer-binary"]  # most users have no compiler
    if subprocess.call([*install, *versions, "--editable", target], cwd=ROOT):
        sys.exit("The installation failed. Correct what pip reports above, and run this again.")
    stamp.write_text(version)


def become(program: str, *arguments: str) -> None:
    """Replace this process, so that signals and the exit status are the program's own."""
    command = [str(BIN / program), *arguments]
    if os.name == "nt":  # which cannot replace a process
        # Ctrl-C reaches both processes. This one must wait while the program shuts down, and not kill it.
        signal.signal(signal.SIGINT, lambda *_: None)
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)


def check_javascript(*options: str) -> int:
    """Node is needed only to change the dashboard, so its absence fails nothing outside CI."""
    npx = shutil.which("npx")
    if npx is None:
        print("The dashboard's JavaScript was not checked. Install Node.js and npm to check it.")
        return int(is_ci())
    return subprocess.call([npx, "--yes", BIOME, "check", "--error-on-warnings", *options])


def main(task: str = "", *options: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file runs before anything has checked)
        sys.exit("Millifix needs Python 3.11 or later. Run this file with a newer Python.")
    if task not in ("demo", "test", "check", "docs"):
        sys.exit(__doc__)
    set_up(tools=task != "demo")
    if task == "demo":
        for source in SOURCES:  # not --offline, which would also keep street maps from the browser
            os.environ.setdefault(f"MILLIFIX_{source}_URL", "")
        become("millifix", "serve", "--demo", "--open", *options)
    os.chdir(ROOT)
    if task == "test":
        become("python", "-m", "pytest", *(options or IN_PARALLEL))
    if task == "docs":
        os.environ.setdefault("NO_MKDOCS_2_WARNING", "1")  # the theme's notice: see CONTRIBUTING.md
        become("python", "-m", "mkdocs", "build", *options)
    statuses = [subprocess.call([str(BIN / program), *arguments]) for program, *arguments in CHECKS]
    statuses.append(check_javascript(*options))
    sys.exit(int(any(statuses)))


if __name__ == "__main__":
    main(*sys.argv[1:])
