"""What the project says that it needs is what it needs, and its website is built strictly."""

import ast
import re
import shutil
import subprocess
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
    declared = RUNTIME + SUPL + DEVELOPMENT
    bounded = {distribution(each) for each in declared if ">=" in each and ";" not in each}
    assert set(map(distribution, declared)) - bounded == set()
    assert [each for each in RUNTIME if distribution(each) == "numba" and ",<" in each]


@pytest.mark.parametrize(
    ("name", "last_wheel", "later"), [("numba", "0.62.1", "0.63"), ("llvmlite", "0.45.1", "0.46")]
)
def test_a_plain_install_on_an_intel_mac_takes_the_last_release_with_wheels(name, last_wheel, later):
    def allows(version, system, machine):
        where = {"sys_platform": system, "platform_machine": machine}
        named = [each for each in map(Requirement, RUNTIME) if each.name == name]
        return all(version in each.specifier for each in named if applies(each, where))

    assert allows(last_wheel, "darwin", "x86_64") and not allows(later, "darwin", "x86_64")
    assert allows(later, "darwin", "arm64") and allows(later, "linux", "x86_64")


def applies(requirement, where):
    return requirement.marker is None or requirement.marker.evaluate(where)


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
    applying = [pin for pin in pins() if applies(pin, where)]
    versions = {distribution(pin.name): str(pin.specifier).removeprefix("==") for pin in applying}
    assert len(versions) == len(applying)
    extras = PYPROJECT["project"]["optional-dependencies"]
    cuda = extras["cuda12"] + extras["cuda-check"] if system == "linux" else []
    for wanted in map(Requirement, RUNTIME + SUPL + DEVELOPMENT + cuda):
        version = versions.get(distribution(wanted.name))
        if applies(wanted, where):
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


def build_site(folder, changes):
    """Build a small manual with the project's own configuration and hooks."""
    index = "# Manual\n\n## Guides\n\n| Guide | For |\n| --- | --- |\n| [First](guides/first.md) | All |\n"
    pages = dict.fromkeys(["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "SECURITY.md"], "# A\n\n## B, C\n")
    pages |= {"docs/README.md": index, "docs/guides/first.md": "# First\n", "examples/tag.c": "int wake;"}
    for name, text in (pages | changes).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    (folder / "tools").mkdir()
    for name in ("mkdocs.yml", "tools/site_hooks.py"):
        shutil.copy(ROOT / name, folder / name)
    command = [sys.executable, "-m", "mkdocs", "build"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_the_site_holds_the_files_that_pages_link_to_and_loads_nothing_from_other_hosts(tmp_path):
    page = "# First\n\n[Rules](../../CONTRIBUTING.md#b-c) and [firmware](../../examples)\n"
    built = build_site(tmp_path, {"docs/guides/first.md": page})
    assert built.returncode == 0, built.stderr

    html = (tmp_path / "site/guides/first/index.html").read_text("utf-8")
    assert 'href="../../project/CONTRIBUTING/#b-c"' in html and 'href="../../project/examples/"' in html
    assert "wake" in (tmp_path / "site/project/examples/tag.c/index.html").read_text("utf-8")
    assert re.findall(r"<(?:link|script|img)[^>]*//[^>]*>", html) == []


@pytest.mark.parametrize(
    ("changes", "culprit"),
    [
        ({"docs/guides/unlisted.md": "# Unlisted"}, "unlisted.md"),
        ({"docs/guides/first.md": "[Code](../../examples/absent.c)"}, "absent.c"),
        ({"README.md": "[Guide](docs/guides/first.md#absent)"}, "#absent"),
    ],
)
def test_an_unlisted_page_or_a_broken_link_fails_the_site(changes, culprit, tmp_path):
    built = build_site(tmp_path, changes)
    assert built.returncode and culprit in built.stderr
