"""Takes in this part of a pack, and those beside it. Once all have come, it installs them in FOLDER.

It needs no network, and changes nothing outside FOLDER. Run it with the Python that has the machine's JAX.
"""
# ruff: noqa: T201

import argparse
import json
import platform
import shlex
import shutil
import sys
import tarfile
import zipfile
from importlib import metadata
from pathlib import Path
from typing import Any

Label = dict[str, Any]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a new one, and the same for every part")
    folder, part = parser.parse_args().folder.resolve(), Path(sys.argv[0])
    if not zipfile.is_zipfile(part):
        parser.error("run a part that launch/pack.py made; each holds this file")
    try:
        receive(part, folder)
    except OSError as error:
        sys.exit(f"error: {error}")


def receive(part: Path, folder: Path) -> None:
    label = _label(part)
    _check_machine(label)
    pieces = folder / f".pack-{label['pack'][:16]}"
    if not pieces.exists() and folder.exists() and any(folder.iterdir()):
        sys.exit(f"error: {folder}: it holds other files, or another pack; name a new folder")
    pieces.mkdir(parents=True, exist_ok=True)
    if not (pieces / "installed").exists():
        for other in filter(zipfile.is_zipfile, {part, *part.parent.glob("part-*.pyz")}):
            _keep(other, label["pack"], pieces)
        paths = [pieces / str(number) for number in range(1, label["count"] + 1)]
        if missing := [path.name for path in paths if not path.exists()]:
            print(f"not installed yet; of {len(paths)} parts, these are still to come: {', '.join(missing)}")
            return
        install(paths, folder)
        (pieces / "installed").touch()
        for path in paths:
            path.unlink()
    if unmet := unmet_requirements(folder / "site"):
        sys.exit(f"error: {'; '.join(unmet)}; pack again, with this Python's `pip list` as --installed")
    print(f"installed; run {folder / 'bin/amt-jax'} or {folder / 'bin/python'}")


def install(pieces: list[Path], folder: Path) -> None:
    with tarfile.open(fileobj=_Joined(pieces), mode="r|gz") as whole:
        whole.extractall(folder, filter="data")
    # No venv: it would not see the packages of a Python that is itself in one.
    path = shlex.quote(f"{folder / 'site'}:{folder / 'project'}")
    python = f"PYTHONPATH={path}${{PYTHONPATH:+:$PYTHONPATH}} exec {shlex.quote(sys.executable)}"
    (folder / "bin").mkdir(exist_ok=True)
    for name, command in {"python": python, "amt-jax": f"{python} -P -m amt_jax"}.items():
        (folder / "bin" / name).write_text(f'#!/bin/sh\n{command} "$@"\n')
        (folder / "bin" / name).chmod(0o755)


def unmet_requirements(site: Path) -> list[str]:
    """The list that the pack was made for may have had no versions, or been another machine's."""
    sys.path.insert(0, str(site))
    try:
        from packaging.requirements import Requirement
    except ImportError:
        return ["packaging is not here"]
    unmet = []
    wanted = [(package.name, "") for package in metadata.distributions(path=[str(site)])]
    for name, extra in wanted:  # which grows by the extras that these ask for
        package = metadata.distribution(name)
        for need in map(Requirement, package.requires or ()):
            if need.marker and not need.marker.evaluate({"extra": extra}):
                continue
            # The releases of JAX that we exclude serve on an accelerator.
            limits = [x for x in need.specifier if (need.name, x.operator) != ("jax", "!=")]
            found = next(iter(metadata.distributions(name=need.name)), None)
            if not (found and all(x.contains(found.version, prereleases=True) for x in limits)):
                has = found.version if found else "none"
                unmet.append(f"{package.name} needs {need.name}{need.specifier}, and finds {has}")
            else:
                wanted += [(need.name, x) for x in need.extras if (need.name, x) not in wanted]
    return list(dict.fromkeys(unmet))


def _label(part: Path) -> Label:
    with zipfile.ZipFile(part) as archive:
        return json.loads(archive.read("label.json"))


def _check_machine(label: Label) -> None:
    python, processor = "{}.{}".format(*sys.version_info), platform.machine().replace("arm64", "aarch64")
    if python != label["python"] or not label["platform"].startswith(processor):
        sys.exit(
            f"error: the pack is for Python {label['python']} on {label['platform']}, and this is {python} "
            f"on {processor}; run it with that Python, or pack again with other --python and --platform"
        )


def _keep(part: Path, pack: str, pieces: Path) -> None:
    """A piece gets its name only once it is whole, and has passed the zip's checksum."""
    try:
        label = _label(part)
        if label["pack"] == pack and not (path := pieces / str(label["number"])).exists():
            with zipfile.ZipFile(part) as archive, path.with_suffix(".partial").open("wb") as file:
                shutil.copyfileobj(archive.open("piece"), file)
            path.with_suffix(".partial").replace(path)
    except zipfile.BadZipFile:
        sys.exit(f"error: {part}: it is damaged; copy it again")


class _Joined:
    """Reads files as one."""

    def __init__(self, paths: list[Path]) -> None:
        self._files = (path.open("rb") for path in paths)
        self._file = next(self._files, None)

    def read(self, size: int) -> bytes:
        while self._file:
            if data := self._file.read(size):
                return data
            self._file.close()
            self._file = next(self._files, None)
        return b""


if __name__ == "__main__":
    main()
