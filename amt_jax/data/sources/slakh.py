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
_HIGHEST_BASS = 67  # as it sounds; the labels go an octave higher, and the instruments do not
# Stems that are noise or a single tone, or whose labels have other pitches or lengths than their sound.
_FAULTY = {
    *("Track00262/S01", "Track00357/S03", "Track00377/S07", "Track00385/S00", "Track00398/S00"),
    *("Track00400/S00", "Track00404/S03", "Track00496/S01", "Track00629/S01", "Track00633/S01"),
    *("Track00737/S01", "Track00749/S01", "Track00893/S01", "Track01500/S12", "Track01500/S13"),
    *("Track01629/S00", "Track01918/S10", "Track01931/S01", "Track01937/S03"),
}


class _Stem(NamedTuple):
    part: Part
    shift: int  # the semitones from its MIDI to its sound
    highest: int  # the pitch above which it is silent


@register("dataset", "slakh")
class Slakh(Dataset):
    needs = "slakh2100_flac_redux.tar.gz or its unpacked folder, from http://www.slakh.com"
    trusts_labels = True
    as_published: bool = False  # with the stems and labels that are known to be wrong
    variant_names = ("16k", "stems")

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
        faulty = set() if self.as_published else _FAULTY
        read = functools.partial(read_track, unheard=self.as_published)
        for track in sorted({*mixes, *(path.parent for path in files if path.name == _METADATA)}):
            if (named := _TRACK.fullmatch(track.name)) and track.parent.name != _DUPLICATES:
                if track not in mixes:
                    raise InputError(f"{track}: it has no mix.flac; restore that, or remove the track")
                split = track.parent.name if track.parent.name in SPLITS else _split(int(named[1]))
                if self.variant != "stems":
                    if not any(name.startswith(f"{track.name}/") for name in faulty):
                        yield Recording(track.name, split, mixes[track], functools.partial(read, track))
                    continue
                for stem in _stems(track):
                    audio = track / "stems" / f"{stem}{mixes[track].suffix}"
                    if (name := f"{track.name}/{stem}") not in faulty:
                        yield Recording(
                            name, split, audio, functools.partial(read, track, stem), group=track.name
                        )


def _split(number: int) -> str:
    return "train" if number <= _LAST_TRAINING else "validation" if number <= _LAST_VALIDATION else "test"


def read_track(track: Path, only: str | None = None, unheard: bool = False) -> Annotation:
    """A part for each stem, from its own MIDI. `unheard` keeps the notes that were too high to render."""
    stems = {name: stem for name, stem in _stems(track).items() if only in (None, name)}
    files = [read_file(track / "MIDI" / f"{name}.mid") for name in stems]
    parts = numbered(stem.part for stem in stems.values())

    def sounded(notes: Notes, stem: _Stem) -> Notes:
        notes = transposed(changed(notes, program=0), stem.shift)  # whatever channel the file uses
        return notes if unheard else notes[notes.pitch <= stem.highest]

    def version(lengths: Lengths) -> Notes:
        each = map(sounded, (file.notes(lengths) for file in files), stems.values())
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
                *((_BASS_SHIFT, _HIGHEST_BASS) if stem["inst_class"] == "Bass" else (0, 127)),
            )
            for name, stem in yaml.safe_load(data)["stems"].items()
            if stem["audio_rendered"]
        }
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{metadata}: it does not describe the stems; restore the original") from error
    if not stems:
        raise InputError(f"{metadata}: it says that no stem was rendered; mend it, or remove the track")
    return stems
