"""The project's own checks: what it declares, and that CI cannot pass by skipping."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parents[1]
SKIPS = """
import pytest
def test_on_real_data(shared): pass
def test_in_the_body(): pytest.skip()
@pytest.mark.skipif(True, reason="")
def test_marked(): pass
def test_passes(): pass
"""
SLOW = """
import pytest
def test_usual(): pass
@pytest.mark.slow
def test_marked(): pass
def test_with_a_sound_server(speakers): pass
"""


def canonical(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [x for name, x in project["optional-dependencies"].items() if name not in ("dev", "rehearsals")]
    declared = {canonical(x) for requirements in (project["dependencies"], *extras) for x in requirements}
    sources = [
        path for folder in ("amt_jax", "configs", "examples") for path in (ROOT / folder).rglob("*.py")
    ]
    modules = {name for path in sources for name in imported_by(path)} - sys.stdlib_module_names
    providers = metadata.packages_distributions()  # an extra that is not installed goes by its module's name
    assert {"jax", "absl"} <= modules
    assert not {x for x in modules - {"amt_jax"} if not declared & set(map(canonical, providers.get(x, [x])))}


def test_with_no_skips_every_kind_of_skip_fails(tmp_path):
    (tests := tmp_path / "checkout/tests").mkdir(parents=True)
    shutil.copy(ROOT / "tests/conftest.py", tests)
    (tests / "test_some.py").write_text(SKIPS)
    (tests / "test_whole.py").write_text("import pytest; pytest.importorskip('no_such_library')")

    def run(*options):
        command = [sys.executable, "-m", "pytest", tests, "--continue-on-collection-errors", *options]
        done = subprocess.run(command, cwd=tests.parent, capture_output=True, text=True)
        return done.returncode, re.findall(
            r"\d+ (?:passed|failed|skipped|error)", done.stdout.splitlines()[-1]
        )

    assert run() == (0, ["1 passed", "4 skipped"])
    assert run("--no-skips") == (1, ["1 failed", "1 passed", "3 error"])


def test_slow_tests_run_when_asked_for_and_are_otherwise_left_out_without_a_skip(tmp_path):
    (tests := tmp_path / "tests").mkdir()
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    shutil.copy(ROOT / "tests/conftest.py", tests)
    (tests / "test_some.py").write_text(SLOW)

    def chosen(*options):
        command = [sys.executable, "-m", "pytest", "--collect-only", "-q", *options]
        return re.findall(r"::test_(\w+)", subprocess.check_output(command, cwd=tmp_path, text=True))

    assert chosen() == ["usual"]
    assert chosen("-m", "slow") == ["marked", "with_a_sound_server"]
    assert chosen("tests") == ["usual", "marked", "with_a_sound_server"]
