"""Gives each part of a score to an instrument of its kind, and mixes them."""

import dataclasses
import functools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from amt_jax.audio.sources import Signal
from amt_jax.errors import InputError
from amt_jax.notes.notes import Notes
from amt_jax.synthesis import bending, phrasing, singer
from amt_jax.synthesis.instruments import default_soundfont
from amt_jax.synthesis.keyboard import within_scale
from amt_jax.synthesis.sample_folder import SampleFolder
from amt_jax.synthesis.sampler import Bank
from amt_jax.synthesis.soundfont import SoundFont

_VOICE = "voice"
_LEVEL = 0.05  # the RMS of a part while it plays
_TAIL_SECONDS = 0.5
_REACH = 4  # semitones beyond a folder's recordings
_FIRST_UNPITCHED = 115
# Each kind's first General MIDI program, counted from 0, and the family whose phrasing it has.
_KINDS = {
    **{0: "plucked", 8: "plucked", 16: "blown", 24: "plucked", 32: "plucked", 40: "bowed", 45: "plucked"},
    **{48: "bowed", 52: "sung", 55: "plucked", 56: "blown", 64: "blown", 80: "blown", 104: "plucked"},
    **{109: "blown", 112: "plucked"},
}


def play_parts(score: Notes, specs: Sequence[str], rate: int, seed: int) -> tuple[Signal, Notes]:
    """The sound, and its notes, which leave out the unpitched programs. Nobody uses a pedal."""
    rng = np.random.default_rng([seed, 7])
    programs = np.zeros(len(score), int) if score.program is None else score.program
    pitched = programs < _FIRST_UNPITCHED
    played = Notes(*dataclasses.astuple(score), program=score.program)[pitched]
    audio = np.zeros(round((played.end + _TAIL_SECONDS) * rate), np.float32)
    for program in np.unique(programs[pitched]).tolist():
        sound = _play_part(played[programs[pitched] == program], program, specs, len(audio), rate, rng)
        playing = sound[np.abs(sound) > 1e-3 * np.abs(sound).max()]
        audio += sound * (_LEVEL * 10 ** (rng.normal(0, 3) / 20) / playing.std() if len(playing) else 0)
    return audio, played


def play_plainly(notes: Notes, rate: int) -> Signal:
    """Each note on its program of the default SoundFont, just as it is written."""
    assert notes.program is not None
    audio, rng = np.zeros(round((notes.end + _TAIL_SECONDS) * rate), np.float32), np.random.default_rng(0)
    for program in np.unique(notes.program).tolist():
        bank, sustains = _soundfont(default_soundfont(), program), _KINDS[_kind(program)] != "plucked"
        gestures = phrasing.gestures(notes[notes.program == program], phrasing.Style(), rng)
        bending.play_line(audio, list(gestures), bank, sustains, rate, rng)
    return within_scale(audio * np.float32(_LEVEL))


def _play_part(
    part: Notes, program: int, specs: Sequence[str], length: int, rate: int, rng: np.random.Generator
) -> Signal:
    players = list(_players(part, program, specs)) or [_soundfont(default_soundfont(), program)]
    player, family = players[rng.integers(len(players))], _KINDS[_kind(program)]
    style, sound = phrasing.Style.draw(family, rng), np.zeros(length, np.float32)
    for line in phrasing.lines(part):
        gestures = list(phrasing.gestures(line, style, rng))
        if player is None:
            singer.sing_line(sound, gestures, rate, rng)
        else:
            bending.play_line(sound, gestures, player, family != "plucked", rate, rng)
    return sound


def _players(part: Notes, program: int, specs: Sequence[str]) -> Iterator[Bank | None]:
    """Those that can take the part. None stands for the singer."""
    for spec in specs:
        name, own = _parse(spec)
        if own is not None and _kind(own) != _kind(program):
            continue
        if name == _VOICE:
            yield None
        elif name.lower().endswith(".sf2"):
            yield _soundfont(Path(name).expanduser(), program if own is None else own)
        else:
            folder = _folder(Path(name).expanduser())
            if (
                min(folder.layers) - _REACH <= part.pitch.min()
                and part.pitch.max() <= max(folder.layers) + _REACH
            ):
                yield folder


def _parse(spec: str) -> tuple[str, int | None]:
    """Its file or folder, and its General MIDI program, which is None for a whole SoundFont."""
    if spec == _VOICE:
        return spec, singer.PROGRAM
    name, number = match.groups() if (match := re.fullmatch(r"(.+):(\d+)", spec)) else (spec, None)
    is_folder = Path(name).expanduser().is_dir()
    if not (name.lower().endswith(".sf2") or (is_folder and number)) or int(number or 0) >= _FIRST_UNPITCHED:
        raise InputError(
            f"{spec}: not an instrument; give FILE.sf2, FILE.sf2:PROGRAM, FOLDER:PROGRAM or {_VOICE}, with a "
            f"General MIDI program from 0 to {_FIRST_UNPITCHED - 1}"
        )
    return name, None if number is None else int(number)


def _kind(program: int) -> int:
    return max(first for first in _KINDS if first <= program)


@functools.cache
def _soundfont(path: Path, program: int) -> SoundFont:
    return SoundFont(path, program, felt=program == 0)


_folder = functools.cache(SampleFolder)
