"""Slakh2100 (Manilow, Wichern, Seetharaman and Le Roux): each mix, with the notes of its pitched stems."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from amt_jax.audio.decode import AUDIO_SUFFIXES
from amt_jax.data.recording import Recording
from amt_jax.data.sources.dataset import Dataset, Packing
from amt_jax.data.store import SPLITS
from amt_jax.errors import InputError, naming
from amt_jax.host.files import walk
from amt_jax.notes.annotation import Annotation, annotate
from amt_jax.notes.loading import read_bytes
from amt_jax.notes.reading import read_file
from amt_jax.registry import register

_TRACK = re.compile(r"Track(\d+)")
_METADATA = "metadata.yaml"
_DUPLICATES = "omitted"
_LAST_TRAINING, _LAST_VALIDATION = 1500, 1875  # for a copy that has no folders for the splits
_BASS_SHIFT = -12  # its MIDI was raised an octave for instruments that sound an octave below their keys
_COLUMNS = ("onset", "release", "offset", "pitch", "velocity", "program")


def _is_wanted(member: Path) -> bool:
    needed = member.name == _METADATA or member.stem == "mix" or member.parent.name == "MIDI"
    return needed and _DUPLICATES not in member.parts


@register("dataset", "slakh")
class Slakh(Dataset):
    needs = "slakh2100_flac_redux.tar.gz or its unpacked folder, from http://www.slakh.com"
    packing = Packing(wanted=_is_wanted)
    trusts_labels = True

    @classmethod
    def variant_names(cls) -> tuple[str, ...]:
        return ("16k",)

    def recordings(self, source: Path) -> Iterator[Recording]:
        files = list(walk(source.absolute(), {*AUDIO_SUFFIXES, ".yaml"}))
        mixes = {path.parent: path for path in files if path.stem == "mix"}
        for track in sorted({*mixes, *(path.parent for path in files if path.name == _METADATA)}):
            if (named := _TRACK.fullmatch(track.name)) and track.parent.name != _DUPLICATES:
                if track not in mixes:
                    raise InputError(f"{track}: it has no mix.flac; restore that, or remove the track")
                split = track.parent.name if track.parent.name in SPLITS else _split(int(named[1]))
                yield Recording(track.name, split, mixes[track], functools.partial(read_track, track))


def _split(number: int) -> str:
    return "train" if number <= _LAST_TRAINING else "validation" if number <= _LAST_VALIDATION else "test"


def read_track(track: Path) -> Annotation:
    """From the stems' own MIDI, which is what was rendered. Each has its own pedal, so the mix has none."""
    parts = [np.zeros((len(_COLUMNS), 0))]
    for stem, program, shift in _pitched_stems(track / _METADATA):
        file = read_file(track / "MIDI" / f"{stem}.mid")
        notes, pitch = file.notes(True), file.notes(True).pitch + shift
        columns = (notes.onset, file.notes(False).offset, notes.offset, pitch, notes.velocity, program)
        parts.append(np.array(np.broadcast_arrays(*columns))[:, pitch >= 0])
    with naming(track):
        return annotate(dict(zip(_COLUMNS, np.hstack(parts), strict=True)), (True, False))


def _pitched_stems(metadata: Path) -> list[tuple[str, int, int]]:
    """Each one's name, its program, and the semitones from its MIDI to its sound."""
    import yaml

    data = read_bytes(metadata)
    try:
        stems = {name: stem for name, stem in yaml.safe_load(data)["stems"].items() if stem["audio_rendered"]}
        pitched = [
            (name, int(stem["program_num"]), _BASS_SHIFT if stem["inst_class"] == "Bass" else 0)
            for name, stem in stems.items()
            if not stem["is_drum"]
        ]
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{metadata}: it does not describe the stems; restore the original") from error
    if not stems:
        raise InputError(f"{metadata}: it says that no stem was rendered; mend it, or remove the track")
    return pitched
