"""Write constraints.txt, the versions that run.py and the image install. It needs uv (`pip install uv`).

python3 tools/pin_versions.py                         pin what is new in pyproject.toml, and keep the rest
python3 tools/pin_versions.py --upgrade               take the newest of everything
python3 tools/pin_versions.py --upgrade-package NAME  or of one package

It then checks that the pins can be installed from wheels alone, on each supported Python and platform.
"""

import shutil
import subprocess
import sys
import tomllib
from itertools import product
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CONSTRAINTS = ROOT / "constraints.txt"
HEADER = "# The versions that run.py and the image install. Written by `python3 tools/pin_versions.py`.\n"
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
INTEL_MAC = "x86_64-apple-darwin"
PLATFORMS = (
    "x86_64-manylinux_2_28",
    "aarch64-manylinux_2_28",
    "aarch64-apple-darwin",
    INTEL_MAC,
    "x86_64-pc-windows-msvc",
)
# The first release of each package that has no wheel for Intel Macs.
NOT_FOR_INTEL_MACS = {"numba": "0.63", "cryptography": "49"}
# `cuda13` cannot be installed beside `cuda12`, which is the one that the image has.
EXTRAS = ("dev", "supl")
LINUX_EXTRAS = ("cuda12", "cuda-check")
# chirpstack-api, which only tests use, is pure Python and is published without a wheel.
WHEELS_ONLY = ("--only-binary", ":all:", "--no-binary", "chirpstack-api")


def requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    lines = list(project["dependencies"])
    lines += [each for name in EXTRAS for each in extras[name]]
    return lines, [f"{each}; sys_platform == 'linux'" for name in LINUX_EXTRAS for each in extras[name]]


def intel_mac_limits():
    """Both sides of each limit are stated, or uv would hold every platform to the older release."""
    for name, version in NOT_FOR_INTEL_MACS.items():
        yield f"{name}<{version}; sys_platform == 'darwin' and platform_machine == 'x86_64'"
        yield f"{name}>={version}; sys_platform != 'darwin' or platform_machine != 'x86_64'"


def resolve(lines, *options):
    command = ["uv", "pip", "compile", "-", "--quiet", "--no-header", "--no-annotate", *options]
    done = subprocess.run(command, input="\n".join(lines), text=True, stdout=subprocess.DEVNULL)
    return done.returncode == 0


def write(options):
    everywhere, on_linux = requirements()
    lines = [*everywhere, *on_linux, *intel_mac_limits()]
    universal = ["--universal", "--python-version", PYTHONS[0], "--output-file", CONSTRAINTS]
    if not resolve(lines, *universal, *options):
        sys.exit("No set of versions satisfies pyproject.toml. Mend what uv reports above.")
    CONSTRAINTS.write_text(HEADER + CONSTRAINTS.read_text("utf-8"), "utf-8")


def lacking_wheels():
    everywhere, _ = requirements()
    for python, platform in product(PYTHONS, PLATFORMS):
        if (python, platform) == ("3.14", INTEL_MAC):  # Numba supports Python 3.14 only from 0.63
            continue
        target = ["--python-version", python, "--python-platform", platform]
        if not resolve(everywhere, "--constraints", CONSTRAINTS, *WHEELS_ONLY, *target):
            yield f"Python {python} on {platform}"


def main(*options):
    if not shutil.which("uv"):
        sys.exit("This needs uv. Install it with `pip install uv`.")
    write(options)
    if lacking := list(lacking_wheels()):
        sys.exit(f"constraints.txt cannot be installed from wheels with {', '.join(lacking)}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
