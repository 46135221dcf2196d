"""Reading prepared datasets."""

import dataclasses
import functools
import hashlib
import shlex

import numpy as np
from etils import epath
from jaxtyping import Float

from amt_jax import registry
from amt_jax.data import store
from amt_jax.data.examples import Examples
from amt_jax.data.labels import from_features
from amt_jax.data.mixing import joined
from amt_jax.data.names import stored_name
from amt_jax.data.preparing import prepare_once
from amt_jax.data.sources.dataset import in_split
from amt_jax.errors import InputError, unknown
from amt_jax.host.files import PathLike
from amt_jax.notefiles.reading import TABLE_LENGTHS
from amt_jax.notes.notes import Lengths, Notes

LABELS = {"stored": None, **TABLE_LENGTHS}  # the lengths that `config.data.labels` asks for

_SELF_PREPARING = "synthetic/smoke"


class StoredRecording:
    """One recording, read from storage as its parts are asked for."""

    def __init__(self, entry: store.Entry, examples: Examples, lengths: Lengths) -> None:
        self.name = entry.name
        self.seconds = entry.seconds
        self.has_audio = entry.samples > 0
        self.has_notes = bool(entry.lengths)
        self._entry, self._examples, self._lengths = entry, examples, lengths

    def notes(self) -> Notes:
        """The labels, at the dataset's lengths; no notes if the recording has none."""
        return self._labels[0]

    @property
    def has_velocities(self) -> bool:
        return self._labels[1]

    @functools.cached_property
    def _labels(self) -> tuple[Notes, bool]:
        return self.read_labels()

    def read_labels(self) -> tuple[Notes, bool]:
        """The notes and whether they have velocities, without keeping them in memory."""
        if not self.has_notes:
            return Notes.empty(), False
        annotation = from_features(self._examples.read(self._entry.first), self._entry)
        return annotation.notes(self._lengths), annotation.has_velocities

    def audio(self, start: int = 0, length: int | None = None) -> Float[np.ndarray, " samples"]:
        """`length` samples from `start`, or all that remain; zeros wherever that is outside the recording."""
        total = self._entry.samples
        audio = np.zeros(max(total - start, 0) if length is None else length, np.float32)
        position, stop = max(start, 0), min(start + len(audio), total)
        while position < stop:
            number, skip = divmod(position, store.PIECE_SAMPLES)
            piece = self._examples.read(self._entry.first + 1 + number)
            samples = np.frombuffer(piece["audio"].bytes_list.value[0], np.int16)[skip:][: stop - position]
            scale = np.float32(piece["gain"].float_list.value[0] / store.FULL_SCALE)
            np.multiply(samples, scale, out=audio[position - start :][: len(samples)])
            position += len(samples)
        return audio


class Song(StoredRecording):
    """The plain sum of its stems, which are the recordings named `GROUP/...` of one group."""

    def __init__(self, name: str, stems: list[StoredRecording]) -> None:
        self.name, self.stems = name, stems
        self.seconds = max(stem.seconds for stem in stems)
        self.has_audio = all(stem.has_audio for stem in stems)
        self.has_notes = all(stem.has_notes for stem in stems)

    def read_labels(self) -> tuple[Notes, bool]:
        notes, has_velocities = zip(*(stem.read_labels() for stem in self.stems), strict=True)
        return joined(notes), all(has_velocities)

    def audio(self, start: int = 0, length: int | None = None) -> Float[np.ndarray, " samples"]:
        if length is None:
            length = max(max(stem._entry.samples for stem in self.stems) - start, 0)
        return sum((stem.audio(start, length) for stem in self.stems), np.zeros(length, np.float32))


@dataclasses.dataclass(frozen=True)
class Split:
    name: str
    sample_rate: int
    fingerprint: str  # changes whenever these recordings' audio or labels do; see `store.agree`
    lengths: Lengths
    recordings: list[StoredRecording]  # sorted by name


def open_dataset(
    name: str, split: str, data_dir: PathLike | None = None, *, lengths: Lengths | None = None
) -> Split:
    """Opens a split (train, validation, test or all) of `DATASET[/VARIANT][@SUBSET]`.

    By default the notes have their sounding `lengths`, unless the labels are tables of key releases.
    """
    folder, index, entries = _find(name, split, data_dir)
    lengths = _lengths(name, entries, lengths)
    built = (folder / store.INDEX_FILE).stat().mtime  # an older format's fingerprint leaves out some labels
    examples = {
        part: Examples(folder, part, f"{_fingerprint(index, in_split(index.entries, part))}-{built}")
        for part in sorted({entry.split for entry in entries})
    }
    recordings, songs = list[StoredRecording](), dict[str, list[StoredRecording]]()
    for entry in entries:
        is_stem = entry.group and entry.name.startswith(f"{entry.group}/")
        place = songs.setdefault(entry.group, []) if is_stem else recordings
        place.append(StoredRecording(entry, examples[entry.split], lengths))
    recordings = sorted([*recordings, *map(Song, songs, songs.values())], key=lambda x: x.name)
    return Split(name, index.sample_rate, _fingerprint(index, entries, lengths), lengths, recordings)


def whole_fingerprint(name: str, data_dir: PathLike | None = None) -> str:
    """That of all the splits together, without opening them."""
    _, index, entries = _find(name, "all", data_dir)
    return _fingerprint(index, entries, _lengths(name, entries, None))


def is_ready(name: str, data_dir: PathLike | None = None) -> bool:
    """Whether it is prepared, or prepares itself when it is opened."""
    store.require_libraries()
    parsed = stored_name(name, data_dir)
    return str(parsed) == _SELF_PREPARING or parsed.prepared(data_dir) is not None


def prepare_command(name: str, data_dir: PathLike | None = None) -> str:
    parsed = stored_name(name, data_dir)
    dataset = parsed.make()
    origin = (
        " --download"
        if dataset.packing and dataset.packing.remotes
        else " --source PATH" * bool(dataset.needs)
    )
    if not registry.is_shipped(parsed.definition):
        origin += "".join(f" --import {shlex.quote(module)}" for module in registry.imported())
    where = f" --data-dir {shlex.quote(str(data_dir))}" if data_dir else ""
    return f"amt-jax prepare {parsed}{origin}{where}"


def _find(
    name: str, split: str, data_dir: PathLike | None
) -> tuple[epath.Path, store.Index, list[store.Entry]]:
    """The dataset's folder and index, and the split's recordings by name."""
    parsed = stored_name(name, data_dir)
    if split not in (*store.SPLITS, "all"):
        raise unknown("split", split, (*store.SPLITS, "all"))
    if not is_ready(name, data_dir):
        store.refuse_newer_format(parsed.target(data_dir))
        cure = prepare_command(name, data_dir)
        raise InputError(f"{parsed} is not prepared in {store.root(data_dir)}; run: {cure}")
    folder = parsed.prepared(data_dir) or prepare_once(parsed, data_dir)
    index = store.read_index(folder)
    splits = store.SPLITS if split == "all" else (split,)
    entries = (entry for part in splits for entry in parsed.subset(index.entries, part))
    return folder, index, sorted(entries, key=lambda entry: entry.name)


def _fingerprint(index: store.Index, entries: list[store.Entry], lengths: Lengths = "sounding") -> str:
    def half(which: int) -> str:
        digests = [(entry.name, entry.digest.split("+")[which]) for entry in entries]
        identity = [index.sample_rate, lengths == "sounding", digests]
        return hashlib.sha256(repr(identity).encode()).hexdigest()[:16]

    return f"{half(0)}+{half(1)}" if any("+" in entry.digest for entry in entries) else half(0)


def _lengths(name: str, entries: list[store.Entry], asked: Lengths | None) -> Lengths:
    fixed = store.fixed_lengths(entries)
    for other in fixed.keys() - {asked} if asked else ():
        held = "end at key release" if other == "key_release" else "are extended by the pedal"
        raise InputError(
            f"{name}: the notes of {fixed[other]} {held}, and only MIDI labels allow a choice; "
            "leave the pedal setting unset, or prepare the dataset from MIDI files"
        )
    return asked or ("key_release" if set(fixed) == {"key_release"} else "sounding")
