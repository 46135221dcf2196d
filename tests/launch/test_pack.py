"""Packs a toy project from toy wheels, with the real uv, and installs it from the parts."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

LAUNCH = Path(__file__).parents[2] / "launch"
PYTHON = "{}.{}".format(*sys.version_info)
PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "amt-jax"
version = "1"
dependencies = ["jax>=0.10,!=0.11.2", "layers", "old>=2", "bare[more]", "enough"]
"""
# Each wheel's name, version and requirement.
OFFERED = [
    *(("jax", version, "") for version in ("0.9", "0.11.2", "0.12")),
    *(("layers", "1", "jax>=0.9"), ("layers", "2", "jax>=0.12")),
    *((name, version, "") for name in ("old", "bare", "enough") for version in "12"),
]


def files_of(name, version, needs=""):
    info = f"{name}-{version}.dist-info"
    return {
        f"{name}.py": f"version = {version!r}",
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
        + f"Requires-Dist: {needs}\n" * bool(needs),
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/RECORD": "",
    }


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def run(*command, cwd, **environment):
    return subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True)


def pack(home, output, listed, *options):
    (home / "list.txt").write_text(listed)
    (home / "uv.toml").write_text(
        "no-index = true\noffline = true\nno-cache = true\nno-build-isolation = true\n"
        f"find-links = ['{home}/wheels']"
    )
    platform = f"--platform={os.uname().machine}-manylinux_2_28"
    given = output, "--installed=list.txt", f"--python={PYTHON}", platform, *options
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return run(
        sys.executable, "project/launch/pack.py", *given, cwd=home, PATH=path, UV_CONFIG_FILE="uv.toml"
    )


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("packing")
    shutil.copytree(LAUNCH, home / "project/launch")
    versions = (
        "import bare, enough, jax, layers, old\nprint(*(x.version for x in (jax, layers, old, bare, enough)))"
    )
    files = {"pyproject.toml": PROJECT, "amt_jax/__init__.py": "", "amt_jax/__main__.py": versions}
    write(
        home / "project",
        files | {f"{x}/__init__.py": "print('here')" for x in ("benchmarks", "configs", "examples")},
    )
    (home / "wheels").mkdir()
    for name, version, needs in OFFERED:
        with zipfile.ZipFile(home / f"wheels/{name}-{version}-py3-none-any.whl", "w") as wheel:
            for path, text in files_of(name, version, needs).items():
                wheel.writestr(path, text)
    for package in [("jax", "0.11.2"), ("old", "1"), ("bare", "1"), ("enough", "1")]:
        write(home / "machine", files_of(*package))
    (home / "data").mkdir()
    (home / "take.wav").write_bytes(os.urandom(200_000))
    (home / "data/take.wav").symlink_to(home / "take.wav")
    listed = "Package Version\n------- ---\nJAX 0.11.2\nold==1\nbare\nenough==1\ntorch==2.11.0+cu130\n"
    done = pack(home, "parts", listed, "--data=data", "--part-mb=0.1")
    assert done.returncode == 0, done.stderr
    return home


def test_parts_that_come_one_at_a_time_install_around_the_machines_own_packages(home, tmp_path):
    def there(*command):
        return run(*command, cwd=tmp_path, PYTHONPATH=str(home / "machine"))

    parts = sorted((home / "parts").iterdir(), reverse=True)
    assert len(parts) == 3 and all(part.stat().st_size <= 100_000 for part in parts)
    for part in [parts[0], *parts, parts[1]]:
        shutil.copy(part, tmp_path / "arrived.pyz")
        done = there(sys.executable, "arrived.pyz", "my folder")
        installed = (tmp_path / "my folder/bin").exists()
        assert done.returncode == 0 and ("still to come" in done.stdout) != installed, done.stderr
    assert there("my folder/bin/amt-jax").stdout == "0.11.2 1 2 1 1\n"
    assert there("my folder/bin/python", "-c", "import benchmarks").stdout == "here\n"
    assert {x.stem for x in (tmp_path / "my folder/site").glob("*.py")} == {"layers", "old"}
    arrived = tmp_path / "my folder/data/take.wav"
    assert not arrived.is_symlink() and arrived.read_bytes() == (home / "take.wav").read_bytes()


def test_a_damaged_part_a_full_folder_and_another_machine_get_one_line_each(home, tmp_path):
    def refusal(folder):
        done = run(sys.executable, "parts/part-1-of-3.pyz", folder, cwd=tmp_path)
        assert done.returncode == 1 and done.stderr.count("\n") == 1
        return done.stderr

    second = shutil.copytree(home / "parts", tmp_path / "parts") / "part-2-of-3.pyz"
    whole = second.read_bytes()
    second.write_bytes(whole[:50_000] + bytes(8) + whole[50_008:])
    assert "part-2-of-3.pyz: it is damaged" in refusal("new")
    assert "holds other files" in refusal("parts")
    second.write_bytes(whole)
    write(tmp_path / "new/site", files_of("bare", "1", "absent; extra == 'more'"))
    unmet = refusal("new")
    assert "amt-jax needs enough, and finds none" in unmet and "bare needs absent" in unmet


def test_packing_refuses_to_replace_files_or_the_machines_jax(home):
    assert "parts: it holds files" in pack(home, "parts", "").stderr
    assert "line 2" in pack(home, "other", "old==1\nold, bare\n").stderr
    done = pack(home, "other", "jax==0.9\n")
    assert done.returncode == 1 and "jax==0.9" in done.stderr and not (home / "other").exists()
