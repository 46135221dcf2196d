"""GuitarSet (Xi, Bittner, Pauwels, Ye and Bello), split by player."""

import functools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

import numpy as np

from amt_jax.audio.decode import AUDIO_SUFFIXES
from amt_jax.data.download import Remote
from amt_jax.data.recording import Recording
from amt_jax.data.sources.dataset import Dataset, Packing
from amt_jax.data.sources.pairing import require_labels
from amt_jax.data.store import Entry
from amt_jax.errors import InputError, naming
from amt_jax.host.files import walk
from amt_jax.notefiles.annotation import DEFAULT_VELOCITY, Annotation, unpedalled
from amt_jax.notefiles.loading import read_bytes
from amt_jax.notes.notes import Notes
from amt_jax.registry import register

_URL = "https://zenodo.org/records/3371780/files/"
_MICROPHONE = Remote(_URL + "audio_mono-mic.zip", "md5", "275966d6610ac34999b58426beb119c3")
_ANNOTATIONS = Remote(_URL + "annotation.zip", "md5", "b39b78e63d3446f2e54ddb7a54df9b10")
# Each variant's archive, and the ending of its files' stems.
_AUDIO = {"mic": (_MICROPHONE.filename, "_mic"), "pickup": ("audio_mono-pickup_mix.zip", "_mix")}
_TAKE = re.compile(r"0[0-5]_.+")
_PLAYERS = 6
_STEEL_GUITAR = 25
# The errata, by take: the seconds by which its labels are late, and the onset of a note's second copy.
_LATE = {"04_BN3-154-E_comp": 0.409, "04_Jazz1-200-B_comp": 0.309}
_DOUBLED = {"02_Funk2-119-G_comp": 10.860547}


def _split(player: int, tested: int) -> str:
    return {tested: "test", (tested - 1) % _PLAYERS: "validation"}.get(player, "train")


def _fold(tested: int, entries: list[Entry], split: str) -> list[Entry]:
    return [entry for entry in entries if _split(int(entry.group), tested) == split]


@register("dataset", "guitarset")
class GuitarSet(Dataset):
    trusts_labels = True
    as_published: bool = False  # with the labels that are known to be wrong
    variant_names = tuple(_AUDIO)
    named_subsets: ClassVar = {
        f"player{tested}": functools.partial(_fold, tested) for tested in range(_PLAYERS)
    }

    @property
    def needs(self) -> str:
        return f"a folder with {_ANNOTATIONS.filename} and {_AUDIO[self.variant][0]}, packed or not"

    @property
    def packing(self) -> Packing:
        archive, ending = _AUDIO[self.variant]
        return Packing(
            remotes=(_MICROPHONE, _ANNOTATIONS) if self.variant == "mic" else (),
            wanted=lambda member: member.suffix == ".jams" or member.stem.endswith(ending),
            nested=lambda file: file.name in (archive, _ANNOTATIONS.filename),
            working_bytes=1e9,
        )

    def recordings(self, source: Path) -> Iterator[Recording]:
        ending = _AUDIO[self.variant][1]
        takes = [path for path in walk(source, {*AUDIO_SUFFIXES, ".jams"}) if _TAKE.fullmatch(path.stem)]
        audio = {path.stem.removesuffix(ending): path for path in takes if path.stem.endswith(ending)}
        labels = {path.stem: path for path in takes if path.suffix.lower() == ".jams"}
        for name, (sound, jams) in require_labels(audio, labels).items():
            split = _split(int(name[:2]), tested=_PLAYERS - 1)
            errata = () if self.as_published else (_LATE.get(name, 0), _DOUBLED.get(name))
            yield Recording(name, split, sound, functools.partial(read_jams, jams, *errata), group=name[:2])


def read_jams(path: Path, late: float = 0, doubled: float | None = None) -> Annotation:
    """The notes of all six strings, each at its nearest semitone."""
    data = read_bytes(path)
    try:
        strings = [x["data"] for x in json.loads(data)["annotations"] if x["namespace"] == "note_midi"]
        rows = [(note["time"], note["duration"], note["value"]) for string in strings for note in string]
        rows = [(time - late, *rest) for time, *rest in rows if round(time, 6) != doubled]
        heard = [row for row in rows if row[1] > max(-row[0], 0)]
        onset, duration, pitch = np.array(heard, float).reshape(-1, 3).T
    except (ValueError, LookupError, TypeError):
        strings = []
    if not strings:
        raise InputError(f"{path}: not a JAMS file with note_midi annotations; restore the original")
    with naming(path):
        velocity = np.full(len(onset), DEFAULT_VELOCITY)
        notes = Notes(np.maximum(onset, 0), onset + duration, np.rint(pitch), velocity, program=_STEEL_GUITAR)
    return unpedalled(notes, has_velocities=False)
