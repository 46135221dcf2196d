"""Gives each part of a score to an instrument of its kind, and mixes them."""

import dataclasses
import functools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from amt_jax.audio.sources import Signal
from amt_jax.codecs.curves import bend_at
from amt_jax.errors import InputError
from amt_jax.notes.general_midi import FAMILIES, SUSTAINING
from amt_jax.notes.notes import Notes, changed
from amt_jax.notes.parts import UNKNOWN
from amt_jax.synthesis import bending, drums, phrasing, singer, synthesiser
from amt_jax.synthesis.instruments import default_soundfont
from amt_jax.synthesis.keyboard import within_scale
from amt_jax.synthesis.sample_folder import SampleFolder
from amt_jax.synthesis.sampler import Bank
from amt_jax.synthesis.sf2 import is_soundfont
from amt_jax.synthesis.soundfont import SoundFont

_VOICE, _SYNTHESISER = "voice", "synthesiser"
_LEVEL = 0.05  # the RMS of a part while it plays
_TAIL_SECONDS = 0.5
_REACH = 4  # semitones beyond a folder's recordings
FIRST_UNPITCHED = 115
# Each kind's first General MIDI program, counted from 0, and the family whose phrasing it has.
_KINDS = {
    **{0: "plucked", 8: "plucked", 16: "organ", 21: "blown", 24: "fretted", 32: "fretted", 38: "electronic"},
    **{40: "bowed", 45: "plucked", 48: "bowed", 52: "sung", 55: "plucked", 56: "blown", 64: "blown"},
    **{80: "electronic", 104: "plucked", 109: "blown", 112: "plucked"},
}
_SLOW_TO_SPEAK, _SPEAKING_SECONDS = ("bowed", "blown"), 0.015  # real labels lie that far into the attack
_CLEAN_GUITAR, _OVERDRIVEN = 27, (29, 30)
_SYNTH_BASSES, _SYNTH_LEAD = (38, 39), 80
_AMPLIFIED = 0.7  # the chance that an overdriven part is a clean guitar's, through our amplifier


def play_parts(score: Notes, specs: Sequence[str], rate: int, seed: int) -> tuple[Signal, Notes]:
    """The sound, and its notes with their pitch curves. They leave out drums and sound effects."""
    rng = np.random.default_rng([seed, 7])
    programs = np.zeros(len(score), int) if score.program is None else score.program
    pitched = (programs < FIRST_UNPITCHED) & ~score.drums
    notes = score[pitched]
    audio = np.zeros(round((notes.end + _TAIL_SECONDS) * rate), np.float32)
    played: list[phrasing.Gesture] = []
    played_on: list[int] = []
    for program in np.unique(programs[pitched]).tolist():
        sound, gestures, _ = _play_part(
            notes[programs[pitched] == program], program, specs, len(audio), rate, rng
        )
        played, played_on = played + gestures, played_on + [program] * len(gestures)
        audio += levelled(sound, rng)
    labels = phrasing.as_notes(played, played_on)
    return audio, changed(labels, part=0, parts=[UNKNOWN], pedals=None) if score.program is None else labels


def play_stem(
    part: Notes, specs: Sequence[str], length: int, rate: int, rng: np.random.Generator
) -> tuple[Signal, Notes]:
    """One pitched part's sound, and its notes with their pitch curves and the program that was heard."""
    sound, played, program = _play_part(part, part.parts[0].program or 0, specs, length, rate, rng)
    heard = dataclasses.replace(part.parts[0], program=program)
    return sound, changed(phrasing.as_notes(played, [program] * len(played)), parts=[heard])


def levelled(sound: Signal, rng: np.random.Generator) -> Signal:
    """About as loud as any other part, while it plays."""
    playing = sound[np.abs(sound) > 1e-3 * np.abs(sound).max()]
    return sound * (_LEVEL * 10 ** (rng.normal(0, 3) / 20) / playing.std() if len(playing) else 0)


def play_plainly(notes: Notes, rate: int) -> Signal:
    """Each part on its instrument of the default SoundFont, just as it is written."""
    audio, rng = np.zeros(round((notes.end + _TAIL_SECONDS) * rate), np.float32), np.random.default_rng(0)
    drums.play_hits(audio, notes[notes.drums], str(default_soundfont()), rate)
    for instrument, part in notes.pitched.split().items():
        program = instrument.program or 0
        gestures = [
            note._replace(
                pitch=note.pitch
                + bend_at(part, np.full(len(note.time), i), np.maximum(note.time, note.onset))
            )
            for i, note in enumerate(phrasing.gestures(part, phrasing.Style(), rng))
        ]
        bending.play_line(
            audio, gestures, _soundfont(default_soundfont(), program), program in SUSTAINING, rate, rng
        )
    return within_scale(audio * np.float32(_LEVEL))


def _play_part(
    part: Notes, written: int, specs: Sequence[str], length: int, rate: int, rng: np.random.Generator
) -> tuple[Signal, list[phrasing.Gesture], int]:
    """Also gives the program that is heard, since a flute may take a clarinet's part."""
    amplified = written in _OVERDRIVEN and rng.random() < _AMPLIFIED
    program = _CLEAN_GUITAR if amplified else written
    players = list(_players(part, program, specs)) or [(_soundfont(default_soundfont(), program), program)]
    (player, heard), family = players[rng.integers(len(players))], _KINDS[_kind(program)]
    style, sound = phrasing.Style.draw(family, rng), np.zeros(length, np.float32)
    patch = synthesiser.Patch.draw(family == "organ", program in _SYNTH_BASSES, rng)
    lines, played = phrasing.lines(part), []
    if len(lines) > 2:  # chords are seldom bent
        style = dataclasses.replace(style, bending=0.0, vibrato=min(style.vibrato, 0.3))
    for line in lines:
        played += (gestures := list(phrasing.gestures(line, style, rng)))
        if not isinstance(player, str):
            bending.play_line(sound, gestures, player, program in SUSTAINING, rate, rng)
        elif player == _VOICE:
            singer.sing_line(sound, gestures, rate, rng)
        else:
            patch.play_line(sound, gestures, rate, rng)
    if family in _SLOW_TO_SPEAK:
        played = [
            x._replace(onset=min(x.onset + _SPEAKING_SECONDS, (x.onset + x.offset) / 2)) for x in played
        ]
    if amplified:
        return synthesiser.overdriven(sound, rate, rng), played, written
    return sound, played, heard


def _players(part: Notes, program: int, specs: Sequence[str]) -> Iterator[tuple[Bank | str, int]]:
    """Those that can take the part, with their programs. The singer and the synthesiser go by their names."""
    for spec in specs:
        if spec == _SYNTHESISER:
            if _KINDS[_kind(program)] in ("organ", "electronic"):
                yield spec, _SYNTH_LEAD if program in FAMILIES["voice"] else program
            continue
        name, own = _parse(spec)
        own = program if own is None else own
        if _kind(own) != _kind(program):
            continue
        if name == _VOICE:
            yield name, own
        elif is_soundfont(name):
            yield _soundfont(Path(name).expanduser(), own), own
        else:
            folder = _folder(Path(name).expanduser())
            if (
                min(folder.layers) - _REACH <= part.pitch.min()
                and part.pitch.max() <= max(folder.layers) + _REACH
            ):
                yield folder, own


def _parse(spec: str) -> tuple[str, int | None]:
    """Its file or folder, and its General MIDI program, which is None for a whole SoundFont."""
    if spec == _VOICE:
        return spec, singer.PROGRAM
    name, number = match.groups() if (match := re.fullmatch(r"(.+):(\d+)", spec)) else (spec, None)
    is_folder = Path(name).expanduser().is_dir()
    if not (is_soundfont(name) or (is_folder and number)) or int(number or 0) >= FIRST_UNPITCHED:
        raise InputError(
            f"{spec}: not an instrument; give FILE.sf2, FILE.sf2:PROGRAM, FOLDER:PROGRAM, {_VOICE} or "
            f"{_SYNTHESISER}, with a General MIDI program from 0 to {FIRST_UNPITCHED - 1}"
        )
    return name, None if number is None else int(number)


def _kind(program: int) -> int:
    return max(first for first in _KINDS if first <= program)


@functools.cache
def _soundfont(path: Path, program: int) -> SoundFont:
    return SoundFont(path, program, felt=program == 0)


_folder = functools.cache(SampleFolder)
