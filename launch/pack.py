"""Packs amt-jax, the packages that a machine lacks, and a data folder, for a machine with no network.

Each part installs itself there: `python3 PART FOLDER`. `docs/offline.md` has the steps.
"""
# ruff: noqa: T201

import argparse
import hashlib
import json
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import zipfile
from pathlib import Path

Versions = dict[str, str]  # by name; empty where the list gives none

ROOT = Path(__file__).resolve().parents[1]
_FOLDERS = ("benchmarks", "configs", "examples", "launch")  # beside the package itself
_KEPT = re.compile(r"jax|jaxlib|jax-(cuda|rocm).*|libtpu|torch|triton|nvidia-.*|cuda-.*")  # suit its drivers
_LISTED = re.compile(r"(\w[\w.-]*)(?:(?:==|\s+)(\d[\w.!-]*)(?:\+\S+)?(?:\s.*)?|\s+@.*)?")
_NO_PACKAGE = re.compile(r"$|#|-|Package\s+Version")
_SOURCE_ONLY = ("promise", "pretty-midi")  # and pure Python
_SPARE_BYTES = 20_000  # of a part, for `unpack.py` and the zip's own records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a new folder for the parts")
    parser.add_argument(
        "--installed", type=Path, required=True, metavar="FILE", help="that machine's `pip list`"
    )
    parser.add_argument("--python", required=True, metavar="3.N", help="that machine's version")
    parser.add_argument("--platform", default="x86_64-manylinux_2_28", help="as uv's --python-platform")
    parser.add_argument("--data", type=Path, metavar="DIR", help="it arrives as FOLDER/data")
    parser.add_argument("--part-mb", type=float, default=1000, metavar="N", help="no part is larger")
    parser.add_argument(
        "--with", dest="more", action="append", default=[], metavar="PACKAGE", help="such as 'jax[cuda13]'"
    )
    args = parser.parse_args()
    if not re.fullmatch(r"3\.\d+(\.\d+)?", args.python):
        parser.error(f"--python is {args.python}; give a version, such as 3.12")
    if not 0.1 <= args.part_mb <= 2000:  # Python cannot run a larger zip
        parser.error(f"--part-mb is {args.part_mb}; give 0.1 to 2000")
    try:
        pack(args)
    except OSError as error:
        sys.exit(f"error: {error}")


def pack(args: argparse.Namespace) -> None:
    output, installed = args.output.resolve(), read_versions(args.installed)
    if output.exists() and any(output.iterdir()):
        sys.exit(f"error: {args.output}: it holds files, which are kept; name a new folder")
    if args.data and not args.data.is_dir():
        sys.exit(f"error: {args.data}: it is no folder; give --data one")
    for folder in filter(None, [args.data, *(ROOT / name for name in _FOLDERS)]):
        if output.is_relative_to(folder.resolve()):
            sys.exit(f"error: {args.output}: it lies in {folder}, which is packed; name a folder outside it")
    if not shutil.which("uv"):
        sys.exit("error: packing needs uv; pip install uv")
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=output.parent) as name:
        scratch, target = (
            Path(name),
            [f"--python-version={args.python}", f"--python-platform={args.platform}"],
        )
        wanted = lacking(installed, args.more, target, scratch)
        print("packing amt-jax and", ", ".join(wanted) or "no other package", flush=True)
        _uv("install", *target, "--no-deps", f"--target={scratch / 'site'}", str(ROOT), *wanted)
        shutil.rmtree(scratch / "site/bin", ignore_errors=True)  # its scripts name this machine's Python
        with tarfile.open(scratch / "whole", "w:gz", compresslevel=6, dereference=True) as whole:
            whole.add(scratch / "site", "site")
            for folder in _FOLDERS:
                whole.add(ROOT / folder, f"project/{folder}", filter=_without_bytecode)
            if args.data:
                whole.add(args.data, "data")
        needs = {"python": ".".join(args.python.split(".")[:2]), "platform": args.platform}
        split(scratch / "whole", scratch / "parts", int(args.part_mb * 1e6) - _SPARE_BYTES, needs)
        (scratch / "parts").replace(output)
    for part in sorted(args.output.iterdir()):
        print(f"{part}  {part.stat().st_size / 1e6:,.1f} MB")


def read_versions(path: Path) -> Versions:
    """From `pip list` or `pip freeze`, or from bare names, one a line."""
    versions = {}
    for number, line in enumerate(map(str.strip, path.read_text(errors="replace").splitlines()), 1):
        if _NO_PACKAGE.match(line):
            continue
        if not (found := _LISTED.fullmatch(line)):
            sys.exit(f"error: {path}: line {number} names no package; give the output of `pip list`")
        versions[re.sub(r"[-_.]+", "-", found[1]).lower()] = found[2] or ""
    return versions


def lacking(installed: Versions, more: list[str], target: list[str], scratch: Path) -> list[str]:
    """The packages that are missing or incompatible. One listed with no version is assumed compatible."""
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    if "jax" in installed:  # the releases that we exclude have a fault on CPUs only
        needed = [re.sub(r",!=[\d.]+", "", x) if re.match(r"jax[>\[]", x) else x for x in needed]
    pins = {name: f"{name}=={version}" for name, version in installed.items() if version}
    files = {
        "needed": needed + more,
        "kept": [pin for name, pin in pins.items() if _KEPT.fullmatch(name)],
        "bare": installed.keys() - pins.keys(),
        "chosen": pins.values(),  # uv prefers the versions that its output already has
    }
    for name, lines in files.items():
        (scratch / f"{name}.txt").write_text("\n".join(lines))
    _uv(
        *("compile", str(scratch / "needed.txt"), *target, f"--constraint={scratch / 'kept.txt'}"),
        *("--only-binary=:all:", *(f"--no-binary={name}" for name in _SOURCE_ONLY)),
        f"--excludes={scratch / 'bare.txt'}",
        f"--output-file={scratch / 'chosen.txt'}",
    )
    chosen = read_versions(scratch / "chosen.txt")
    return [f"{name}=={version}" for name, version in chosen.items() if installed.get(name) != version]


def split(whole: Path, folder: Path, size: int, needs: dict[str, str]) -> None:
    """Splits the pack into zips that Python can run, each with `size` bytes of it."""
    folder.mkdir()
    count = -(-whole.stat().st_size // size)
    with whole.open("rb") as file:
        label = {"pack": hashlib.file_digest(file, "sha256").hexdigest(), "count": count, **needs}
        file.seek(0)
        for number in range(1, count + 1):
            with zipfile.ZipFile(folder / f"part-{number}-of-{count}.pyz", "w") as part:
                part.write(ROOT / "launch/unpack.py", "__main__.py")
                part.writestr("label.json", json.dumps({**label, "number": number}))
                with part.open("piece", "w") as piece:
                    for start in range(0, size, 2**24):
                        piece.write(file.read(min(2**24, size - start)))


def _uv(*arguments: str) -> None:
    command = ["uv", "pip", *arguments, "--quiet", f"--python={sys.executable}"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"error: uv could not get the packages for that machine: {' '.join(done.stderr.split())}")


def _without_bytecode(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
    return None if member.name.endswith("__pycache__") else member


if __name__ == "__main__":
    main()
