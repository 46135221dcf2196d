"""A user's own audio and note files, paired by stem or listed in a table."""

import collections
import dataclasses
import logging
from collections.abc import Iterator
from pathlib import Path

from amt_jax.audio.decode import AUDIO_SUFFIXES
from amt_jax.data.recording import Recording
from amt_jax.data.sources import manifest
from amt_jax.data.sources.dataset import Dataset, Packing
from amt_jax.data.sources.hashing import stable_hash
from amt_jax.data.sources.manifest import Listed
from amt_jax.data.store import SPLIT_NAMES
from amt_jax.errors import InputError
from amt_jax.host.files import walk
from amt_jax.notefiles.formats import MIDI_SUFFIXES, NOTE_SUFFIXES, worst_first
from amt_jax.notefiles.same_stem import labels_among
from amt_jax.registry import register

_HELD_OUT_SHARE = 0.1  # for each of validation and test
_PLAYBACK = ".notes.wav"  # what `transcribe --format wav` writes
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class _Found:
    """A recording's files, relative to the source folder."""

    audio: Path | None
    labels: Path | None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.audio, self.labels) if path]

    def listed(self, folder: Path) -> Listed:
        return Listed(
            self.audio and folder / self.audio,
            self.labels and folder / self.labels,
            min(self.splits, default=None),
        )

    @property
    def splits(self) -> set[str]:
        """The splits that its folders name."""
        return {SPLIT_NAMES[part] for part in map(_split_folder, self.paths) if part}


@register("dataset", "folder")
class Folder(Dataset):
    needs = "a folder or archive of audio and note files that pair by stem, or a CSV file that lists them"
    packing = Packing()

    def recordings(self, source: Path) -> list[Recording]:
        is_manifest = source.is_file() and source.suffix.lower() in manifest.SUFFIXES
        listed = manifest.read_manifest(source) if is_manifest else _find(source)
        splits = _splits(listed)
        return [Recording(name, splits.get(name, "train"), x.audio, x.notes) for name, x in listed.items()]


def _find(folder: Path) -> dict[str, Listed]:
    by_stem = collections.defaultdict(list)
    for path in walk(folder, {*AUDIO_SUFFIXES, *NOTE_SUFFIXES}):
        if not path.name.endswith(_PLAYBACK):
            by_stem[path.stem].append(path.relative_to(folder))
    recordings = {}
    for stem, paths in by_stem.items():
        namesakes = list(_pair(folder, paths))
        for found in namesakes:
            recordings[stem if len(namesakes) == 1 else found.paths[0].with_suffix("").as_posix()] = found
    return {name: found.listed(folder) for name, found in recordings.items()}


def _pair(folder: Path, paths: list[Path]) -> Iterator[_Found]:
    """The files of one stem. Each note file goes to the audio in the most similar folder."""
    audio = [path for path in paths if path.suffix.lower() in AUDIO_SUFFIXES]
    for path in audio:
        if twins := [other for other in audio if other != path and other.parent == path.parent]:
            raise InputError(f"{folder / path}: {twins[0].name} has the same stem; rename or remove one")
    labels: dict[Path, list[Path]] = {path: [] for path in audio}
    alone = collections.defaultdict[Path, list[Path]](list)
    for path in (path for path in paths if path not in audio):
        pairs = [pair for each in audio if len((pair := _Found(each, path)).splits) < 2]
        best = [pair.paths[0] for pair in pairs if _likeness(pair) == max(map(_likeness, pairs))]
        if len(best) > 1:
            names = ", ".join(map(str, sorted([*best, path])))
            raise InputError(f"{folder}: {names} share a stem and pair in two ways; rename or remove one")
        (labels[best[0]] if best else alone[path.parent]).append(path)
    for path, rivals in labels.items():
        yield _Found(path, labels_among([folder / x for x in rivals]).relative_to(folder) if rivals else None)
    for path in (worst_first(rivals)[-1] for rivals in alone.values()):
        if path.suffix.lower() in MIDI_SUFFIXES:
            yield _Found(None, path)
        else:
            _log.warning("passed over %s: no audio has its stem, and only MIDI is kept without audio", path)


def _likeness(pair: _Found) -> tuple[bool, int]:
    first, second = (path.parent for path in pair.paths)
    return first == second, len({*first.parts} & {*second.parts})


def _split_folder(path: Path) -> str | None:
    return next((part.lower() for part in path.parent.parts if part.lower() in SPLIT_NAMES), None)


def _splits(recordings: dict[str, Listed]) -> dict[str, str]:
    """The split of each recording that has one; the rest are for training."""
    named = {name: found.split for name, found in recordings.items() if found.split}
    if not named:
        return _split_by_hash([name for name, found in recordings.items() if found.audio and found.notes])
    if strays := sorted(recordings.keys() - named.keys()):
        _log.warning("%d recordings with no split go to train, such as %s", len(strays), strays[0])
    return named


def _split_by_hash(names: list[str]) -> dict[str, str]:
    """The two ends of the hash's range are held out, so adding recordings seldom moves an old one."""
    ranked = sorted(names, key=stable_hash)
    shares = [stable_hash(name) / 2**64 for name in ranked]
    # A small folder still gets one of each, and keeps most for training.
    validation = min(max(sum(share < _HELD_OUT_SHARE for share in shares), 1), len(names) // 3)
    test = min(max(sum(share > 1 - _HELD_OUT_SHARE for share in shares), 1), len(names) // 4)
    return dict.fromkeys(ranked[:validation], "validation") | dict.fromkeys(ranked[::-1][:test], "test")
