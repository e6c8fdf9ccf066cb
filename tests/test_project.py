"""What the project says that it needs is what it needs, to run and to be tested."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from support.data import require, shared_file

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
RUNTIME = PYPROJECT["project"]["dependencies"]
SUPL = PYPROJECT["project"]["optional-dependencies"]["supl"]
DEVELOPMENT = PYPROJECT["project"]["optional-dependencies"]["dev"]
SHIPPED = PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
UNSHIPPED = ["benchmarks", "support", "tests", "tools"]


def distribution(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def imported_by(folders):
    modules = set()
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        if path == ROOT / "app/supl/codec.py":  # the one module that imports the extra
            continue
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    return {module.partition(".")[0] for module in modules}


@pytest.mark.parametrize(
    ("folders", "requirements"), [(SHIPPED, RUNTIME), (UNSHIPPED, RUNTIME + DEVELOPMENT)], ids=["run", "test"]
)
def test_every_imported_package_is_declared(folders, requirements):
    declared = set(map(distribution, requirements))
    provided = {
        module
        for module, providers in packages_distributions().items()
        if declared & set(map(distribution, providers))
    }
    assert imported_by(folders) - sys.stdlib_module_names - {*SHIPPED, *folders} - provided == set()


def test_every_dependency_has_a_lower_bound_and_numba_an_upper_one():
    assert [each for each in RUNTIME + SUPL + DEVELOPMENT if ">=" not in each] == []
    assert [each for each in RUNTIME if distribution(each) == "numba" and ",<" in each]


def pins():
    lines = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    return [Requirement(line) for line in lines if not line.startswith("#")]


def test_the_constraints_are_exact_versions_and_name_no_host():
    assert [pin for pin in pins() if pin.url or [each.operator for each in pin.specifier] != ["=="]] == []
    assert "://" not in (ROOT / "constraints.txt").read_text("utf-8")


@pytest.mark.parametrize("python", ["3.11", "3.14"])
@pytest.mark.parametrize(
    ("system", "machine"),
    [
        ("linux", "x86_64"),
        ("linux", "aarch64"),
        ("darwin", "arm64"),
        ("darwin", "x86_64"),
        ("win32", "AMD64"),
    ],
)
def test_each_dependency_has_one_pin_within_its_bounds(python, system, machine):
    where = {"python_full_version": f"{python}.5", "sys_platform": system, "platform_machine": machine}
    applying = [pin for pin in pins() if pin.marker is None or pin.marker.evaluate(where)]
    versions = {distribution(pin.name): str(pin.specifier).removeprefix("==") for pin in applying}
    assert len(versions) == len(applying)
    extras = PYPROJECT["project"]["optional-dependencies"]
    cuda = extras["cuda12"] + extras["cuda-check"] if system == "linux" else []
    for wanted in map(Requirement, RUNTIME + SUPL + DEVELOPMENT + cuda):
        version = versions.get(distribution(wanted.name))
        assert version and version in wanted.specifier, f"Run tools/pin_versions.py, for {wanted}."


def outcome_of(call, *arguments):
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as raised:
        call(*arguments)
    return "skips" if raised.type is pytest.skip.Exception else "fails"


def test_absent_recordings_fail_ci_except_on_the_host(monkeypatch):
    monkeypatch.delenv("MILLIFIX_TEST_DATA_OPTIONAL", raising=False)
    monkeypatch.delenv("CI", raising=False)
    assert outcome_of(shared_file, "absent") == "skips"
    monkeypatch.setenv("CI", "true")
    assert outcome_of(shared_file, "absent") == "fails"
    workflow = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text(encoding="utf-8"))
    for name, value in workflow["jobs"]["checks"]["env"].items():
        monkeypatch.setenv(name, value)
    assert outcome_of(shared_file, "absent") == "skips"
    assert outcome_of(require, False, "Install a server.") == "fails"
