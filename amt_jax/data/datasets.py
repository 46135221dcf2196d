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
from amt_jax.data.names import stored_name
from amt_jax.data.preparing import prepare_once
from amt_jax.data.sources.dataset import in_split
from amt_jax.errors import InputError, unknown
from amt_jax.host.files import PathLike
from amt_jax.notes.annotation import Annotation
from amt_jax.notes.notes import Notes
from amt_jax.notes.reading import TABLE_LENGTHS

LABELS = {"stored": None, **TABLE_LENGTHS}  # from `data.labels` to `pedal`

_SELF_PREPARING = "synthetic/smoke"


class StoredRecording:
    """One recording, read from storage as its parts are asked for."""

    def __init__(self, entry: store.Entry, examples: Examples, pedal: bool) -> None:
        self.name = entry.name
        self.seconds = entry.seconds
        self.has_audio = entry.samples > 0
        self.has_notes = bool(entry.pedals)
        self._entry, self._examples = entry, examples
        self._pedal = entry.pedals[0] if len(entry.pedals) == 1 else pedal

    def annotation(self) -> Annotation:
        """All that is stored of its labels."""
        return from_features(self._examples.read(self._entry.first), self._entry)

    def notes(self) -> Notes:
        """The labels, under the dataset's pedal convention; no notes if the recording has none."""
        return self._labels[0]

    @property
    def has_velocities(self) -> bool:
        return self._labels[1]

    @functools.cached_property
    def _labels(self) -> tuple[Notes, bool]:
        if not self.has_notes:
            return Notes.empty(), False
        annotation = self.annotation()
        return annotation.notes(self._pedal), annotation.has_velocities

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


@dataclasses.dataclass(frozen=True)
class Split:
    name: str
    sample_rate: int
    fingerprint: str  # changes whenever these recordings' audio or notes do
    pedal: bool  # whether the sustain pedal extends the notes
    recordings: list[StoredRecording]  # sorted by name


def open_dataset(
    name: str, split: str, data_dir: PathLike | None = None, *, pedal: bool | None = None
) -> Split:
    """Opens a split (train, validation, test or all) of `DATASET[/VARIANT][@SUBSET]`.

    `pedal` asks for notes extended by the sustain pedal, or ended at key release. By default they are
    extended, unless the labels are tables of key-release lengths.
    """
    folder, index, entries = _find(name, split, data_dir)
    pedal = _convention(name, entries, pedal)
    built = (folder / store.INDEX_FILE).stat().mtime  # a fingerprint leaves out the pedal's values
    examples = {
        part: Examples(folder, part, f"{_fingerprint(index, in_split(index.entries, part), True)}-{built}")
        for part in sorted({entry.split for entry in entries})
    }
    return Split(
        name=name,
        sample_rate=index.sample_rate,
        fingerprint=_fingerprint(index, entries, pedal),
        pedal=pedal,
        recordings=[StoredRecording(entry, examples[entry.split], pedal) for entry in entries],
    )


def whole_fingerprint(name: str, data_dir: PathLike | None = None) -> str:
    """That of all the splits together, without opening them."""
    _, index, entries = _find(name, "all", data_dir)
    return _fingerprint(index, entries, _convention(name, entries, None))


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


def _fingerprint(index: store.Index, entries: list[store.Entry], pedal: bool) -> str:
    identity = [index.sample_rate, pedal, [(entry.name, entry.digest) for entry in entries]]
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:16]


def _convention(name: str, entries: list[store.Entry], asked: bool | None) -> bool:
    fixed = store.fixed_conventions(entries)
    if asked is None:
        return set(fixed) != {False}
    if (not asked) in fixed:
        held = "end at key release" if asked else "are extended by the pedal"
        raise InputError(
            f"{name}: the notes of {fixed[not asked]} {held}, and only MIDI labels allow a choice; "
            "leave the pedal setting unset, or prepare the dataset from MIDI files"
        )
    return asked
