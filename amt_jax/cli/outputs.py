"""Which files the commands read and write."""

import collections
import contextlib
import dataclasses
import glob
import itertools
import os
import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from amt_jax.audio.decode import AUDIO_SUFFIXES
from amt_jax.cli.console import print_name
from amt_jax.errors import InputError, UsageError, unknown
from amt_jax.host import temporary
from amt_jax.host.buckets import local
from amt_jax.host.files import OutputPolicy, walk
from amt_jax.notefiles.formats import NOTE_SUFFIXES

SUFFIXES = {
    "mid": ".mid",
    "csv": ".csv",
    "tsv": ".tsv",
    "png": ".png",
    "npz": ".npz",
    "wav": ".notes.wav",
    "html": ".html",
    "musicxml": ".musicxml",
}
STANDARD_STREAM = Path("-")  # standard input as a source, and standard output as a target

_OTHER_FORMATS = AUDIO_SUFFIXES | {
    *SUFFIXES.values(),
    *(".mxl", ".xml", ".mei", ".mscz", ".mscx", ".sib", ".mus", ".ly", ".abc", ".gp", ".gp5"),
    *(".kar", ".smf", ".rmi", ".pdf", ".svg", ".jpg", ".jpeg", ".gif", ".htm"),
    *(".txt", ".json", ".jams", ".lab", ".xlsx", ".npy", ".zip"),
}
_OTHER_MODELS = {
    ".onnx",
    ".tflite",
    ".pt",
    ".pth",
    ".ckpt",
    ".h5",
    ".keras",
    ".pb",
    ".mlmodel",
    ".gguf",
    ".pkl",
}


class Work(NamedTuple):
    """What a command reads and writes."""

    suffixes: dict[str, str]  # by format, the default first
    inputs: Collection[str]  # the suffixes that it takes from a folder
    input_name: str


TRANSCRIPTIONS = Work(SUFFIXES, AUDIO_SUFFIXES, "audio or video file")
SHEETS = Work(
    {name: f".{name}" for name in ("musicxml", "mxl", "svg", "pdf", "mid")},
    {*AUDIO_SUFFIXES, *NOTE_SUFFIXES} - {".txt"},
    "recording or note file",
)


@dataclasses.dataclass(frozen=True)
class Conversion:
    source: Path
    targets: dict[str, Path]  # by format


def check_model_name(path: str, written: str = ".safetensors") -> None:
    """Refuses to write safetensors under the suffix of another format, such as a recording's."""
    if (suffix := Path(path).suffix.lower()) in {*_OTHER_FORMATS, *_OTHER_MODELS, *NOTE_SUFFIXES}:
        raise UsageError(f"{path}: a model is not written as {suffix}; use {written}")


def plan_conversions(
    inputs: Sequence[str],
    output: str,
    formats: Sequence[str] = (),
    work: Work = TRANSCRIPTIONS,
    listed: Sequence[str] = (),
) -> list[Conversion]:
    """A conversion for each recording, with no two sharing a target.

    `output` is a folder, unless it has a format's suffix. An input that is missing or an empty folder is
    kept, so that it fails in its turn. The `listed` inputs keep their folders in it.
    """
    for name in formats:
        if name not in work.suffixes:
            raise unknown("format", name, work.suffixes)
    format_of = {".midi": "mid"} | {f".{name}": name for name in work.suffixes}
    chosen = formats or list(work.suffixes)[:1]
    found = dict(pair for text in inputs for path in _expanded(text) for pair in _recordings(path, work))
    found |= dict(pair for text in listed for pair in _mirrored(local(text), work))
    sources = {os.path.realpath(source): source for source in found}.values()
    place, is_folder = local(output), output.endswith(("/", os.sep))
    if output == "-":
        if len(sources) > 1 or len(formats) > 1:
            raise UsageError("standard output takes one recording in one format; give a folder for more")
        return [Conversion(source, {chosen[0]: STANDARD_STREAM}) for source in sources]
    suffix = "" if is_folder or place.is_dir() else place.suffix.lower()
    named = format_of.get(suffix)
    if named is None and suffix in _OTHER_FORMATS:
        raise UsageError(f"{output}: {suffix} files are not written; use {', '.join(format_of)}, or a folder")
    if named is None:
        stems = _distinct({source: found[source] for source in sources})
        return [Conversion(source, _targets(place / stem, chosen, work)) for source, stem in stems.items()]
    if len(sources) > 1:
        raise UsageError(f"{output} names one file, and there are {len(sources)} recordings; give a folder")
    return [
        Conversion(source, _targets(place.with_suffix(""), formats, work) | {named: place})
        for source in sources
    ]


def _expanded(text: str) -> list[Path]:
    """Windows' shells leave wildcards to the program."""
    is_pattern = bool({"*", "?"} & set(text)) and not local(text).exists()
    matches = sorted(glob.glob(text.replace("[", "[[]"))) if is_pattern else []
    return [local(name) for name in matches or [text]]


def _recordings(path: Path, work: Work) -> Iterator[tuple[Path, Path]]:
    """Each recording, and its place relative to the output folder."""
    if path == STANDARD_STREAM:
        yield path, Path("stdin")
        return
    files = walk(path, work.inputs) if path.is_dir() else ()
    inside = [file for file in files if not file.name.endswith(SUFFIXES["wav"])]
    yield from [(file, file.relative_to(path)) for file in inside] or [(path, Path(path.name or "input"))]


def _mirrored(path: Path, work: Work) -> Iterator[tuple[Path, Path]]:
    """Each place follows from the recording's own path, whatever else is listed, and leads nowhere above."""
    for source, place in _recordings(path, work):
        folders = [name for name in source.parent.parts if name not in (source.anchor, os.pardir)]
        yield source, Path(*folders, place.name)


def _distinct(places: dict[Path, Path]) -> dict[Path, str]:
    """Stems, which keep their suffix, and then gain a number, where they would clash on any file system."""
    stems = collections.Counter(str(place.with_suffix("")).casefold() for place in places.values())
    names = collections.Counter(str(place).casefold() for place in places.values())
    taken, result = set(stems), {}
    numbers = {stem: itertools.count(1) for stem in stems}
    for source, place in places.items():
        stem = str(place.with_suffix(""))
        if stems[stem.casefold()] > 1:
            numbered = (f"{stem}-{number}" for number in numbers[stem.casefold()])
            choices = itertools.chain([str(place)] if names[str(place).casefold()] == 1 else [], numbered)
            stem = next(choice for choice in choices if choice.casefold() not in taken)
            taken.add(stem.casefold())
        result[source] = stem
    return result


def _targets(stem: Path, formats: Sequence[str], work: Work) -> dict[str, Path]:
    return {name: stem.with_name(stem.name + work.suffixes[name]) for name in formats}


def wanted_targets(
    conversion: Conversion, policy: OutputPolicy, work: Work = TRANSCRIPTIONS
) -> dict[str, Path]:
    """By format, the files that are to be written. One `policy`, of all the sources, serves a whole batch."""
    if conversion.source != STANDARD_STREAM:
        if conversion.source.is_dir():
            raise InputError(f"{conversion.source}: no {work.input_name} is in this folder; check the path")
        if not conversion.source.exists():
            raise InputError(f"{conversion.source}: no such file; check the path")
    targets = conversion.targets.items()
    return {name: path for name, path in targets if path == STANDARD_STREAM or policy.allows(path)}


@contextlib.contextmanager
def written(target: Path, format: str) -> Iterator[Path]:
    """Yields the file to write. Standard output then gets its name, or else its content."""
    if target != STANDARD_STREAM:
        yield target
        print_name(target)
        return
    with temporary.folder() as folder:
        yield (path := folder / f"notes.{format}")
        sys.stdout.buffer.write(path.read_bytes())
        sys.stdout.buffer.flush()
