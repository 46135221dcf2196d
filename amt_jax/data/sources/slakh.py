"""Slakh2100 (Manilow, Wichern, Seetharaman and Le Roux): each mix, or each stem, with its parts."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from amt_jax.audio.decode import AUDIO_SUFFIXES
from amt_jax.data.recording import Recording
from amt_jax.data.sources.dataset import Dataset, Packing
from amt_jax.data.store import SPLITS
from amt_jax.errors import InputError
from amt_jax.host.files import walk
from amt_jax.notefiles.annotation import Annotation
from amt_jax.notefiles.loading import read_bytes
from amt_jax.notefiles.reading import read_file
from amt_jax.notes.editing import transposed
from amt_jax.notes.notes import LENGTHS, Lengths, Notes, changed
from amt_jax.notes.parts import Part, numbered
from amt_jax.registry import register

_TRACK = re.compile(r"Track(\d+)")
_METADATA = "metadata.yaml"
_DUPLICATES = "omitted"
_LAST_TRAINING, _LAST_VALIDATION = 1500, 1875  # for a copy that has no folders for the splits
_BASS_SHIFT = -12  # its MIDI was raised an octave for instruments that sound an octave below their keys


class _Stem(NamedTuple):
    part: Part
    shift: int  # the semitones from its MIDI to its sound


@register("dataset", "slakh")
class Slakh(Dataset):
    needs = "slakh2100_flac_redux.tar.gz or its unpacked folder, from http://www.slakh.com"
    trusts_labels = True

    @classmethod
    def variant_names(cls) -> tuple[str, ...]:
        return ("16k", "stems")

    @property
    def packing(self) -> Packing:
        def is_wanted(member: Path) -> bool:
            is_stem = member.parent.name == "stems" and self.variant == "stems"
            needed = (
                is_stem or member.name == _METADATA or member.stem == "mix" or member.parent.name == "MIDI"
            )
            return needed and _DUPLICATES not in member.parts

        return Packing(wanted=is_wanted)

    def recordings(self, source: Path) -> Iterator[Recording]:
        files = list(walk(source.absolute(), {*AUDIO_SUFFIXES, ".yaml"}))
        mixes = {path.parent: path for path in files if path.stem == "mix"}
        for track in sorted({*mixes, *(path.parent for path in files if path.name == _METADATA)}):
            if (named := _TRACK.fullmatch(track.name)) and track.parent.name != _DUPLICATES:
                if track not in mixes:
                    raise InputError(f"{track}: it has no mix.flac; restore that, or remove the track")
                split = track.parent.name if track.parent.name in SPLITS else _split(int(named[1]))
                if self.variant != "stems":
                    yield Recording(track.name, split, mixes[track], functools.partial(read_track, track))
                    continue
                for stem in _stems(track):
                    audio = track / "stems" / f"{stem}{mixes[track].suffix}"
                    notes = functools.partial(read_track, track, stem)
                    yield Recording(f"{track.name}/{stem}", split, audio, notes, group=track.name)


def _split(number: int) -> str:
    return "train" if number <= _LAST_TRAINING else "validation" if number <= _LAST_VALIDATION else "test"


def read_track(track: Path, only: str | None = None) -> Annotation:
    """A part for each stem, from its own MIDI, which is what was rendered."""
    stems = {name: stem for name, stem in _stems(track).items() if only in (None, name)}
    files = [read_file(track / "MIDI" / f"{name}.mid") for name in stems]
    parts = numbered(stem.part for stem in stems.values())

    def version(lengths: Lengths) -> Notes:
        each = (
            transposed(changed(file.notes(lengths), program=0), stem.shift)  # whatever channel the file uses
            for file, stem in zip(files, stems.values(), strict=True)
        )
        return Notes.join(dict(zip(parts, each, strict=True)))

    return Annotation({lengths: version(lengths) for lengths in LENGTHS})


def _stems(track: Path) -> dict[str, _Stem]:
    """Those that were rendered."""
    import yaml

    data = read_bytes(metadata := track / _METADATA)
    try:
        stems = {
            name: _Stem(
                Part(
                    stem["inst_class"], 0 if stem["is_drum"] else stem["program_num"], bool(stem["is_drum"])
                ),
                _BASS_SHIFT if stem["inst_class"] == "Bass" else 0,
            )
            for name, stem in yaml.safe_load(data)["stems"].items()
            if stem["audio_rendered"]
        }
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{metadata}: it does not describe the stems; restore the original") from error
    if not stems:
        raise InputError(f"{metadata}: it says that no stem was rendered; mend it, or remove the track")
    return stems
