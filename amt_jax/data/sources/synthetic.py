"""Music that needs no download: composed at random, or a folder of MIDI files played on many pianos."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from amt_jax.data.items import Content, Item, cut
from amt_jax.data.sources.pairing import hold_out, stable_hash
from amt_jax.data.sources.source import Source
from amt_jax.data.store import SPLITS
from amt_jax.errors import UsageError
from amt_jax.files import walk
from amt_jax.notes.formats import MIDI_SUFFIXES
from amt_jax.notes.notes import Notes
from amt_jax.notes.performance import Performance
from amt_jax.notes.reading import read_notes

_HELD_OUT_RECORDINGS = 8
_LEAD_SECONDS = 0.5


def _find_composed(counts: Sequence[int], seconds: float) -> list[Item]:
    names = {f"{split}-{i:03}": split for split, n in zip(SPLITS, counts, strict=True) for i in range(n)}
    return [
        Item(name, split, functools.partial(_compose, _seed(name), seconds)) for name, split in names.items()
    ]


def _compose(seed: int, seconds: float, sample_rate: int) -> Content:
    from amt_jax.synthesis import compose, tones

    notes = compose.compose(seed, seconds)
    unpedalled = Performance.of(
        (True, False), np.zeros((0, 3)), release=notes.offset, **dataclasses.asdict(notes)
    )
    return Content(list(cut([tones.render(notes, sample_rate, seed)])), unpedalled)


def _find_rendered(
    folder: Path, soundfonts: Sequence[str] = (), max_seconds: float | None = None, vary_touch: bool = False
) -> list[Item]:
    if max_seconds is not None and not 1 <= max_seconds < math.inf:
        raise UsageError(f"--max-seconds is {max_seconds:g}; give 1 or more")
    paths = {path.relative_to(folder).as_posix(): path for path in walk(folder, MIDI_SUFFIXES)}
    count = min(_HELD_OUT_RECORDINGS, len(paths) // 10)
    test = hold_out(paths.keys(), count)
    validation = hold_out(paths.keys() - test, count)
    specs = list(soundfonts) or [""]
    return [
        Item(
            name,
            "test" if name in test else "validation" if name in validation else "train",
            functools.partial(_render, path, specs[turn % len(specs)], _seed(name), max_seconds, vary_touch),
        )
        for turn, (name, path) in enumerate(paths.items())
    ]


def _render(
    path: Path, spec: str, seed: int, max_seconds: float | None, vary_touch: bool, sample_rate: int
) -> Content:
    notes = read_notes(path, pedal=True)
    if max_seconds is not None and notes.end > max_seconds:
        notes = _excerpt(notes, max_seconds, seed)
    if vary_touch:
        notes = _softened(notes, seed)
    audio = _renderer(spec)(notes, sample_rate, seed)
    if vary_touch and len(audio):
        from amt_jax.synthesis.action import action_noise

        audio = np.clip(audio + action_noise(notes, len(audio), sample_rate, seed), -1, 1)
    if max_seconds is not None:
        audio = audio[: round(max_seconds * sample_rate)]
    # The instruments play sounding lengths, so the audio tells nothing of keys or pedal.
    return Content(list(cut([audio])), Performance.of((True,), None, **dataclasses.asdict(notes)))


def _excerpt(notes: Notes, seconds: float, seed: int) -> Notes:
    """The notes struck in a random stretch. It opens on a note, so it is never empty."""
    lead = min(_LEAD_SECONDS, seconds / 10)
    openings = notes.onset[notes.onset <= max(notes.end - seconds + lead, notes.onset.min())]
    first = np.random.default_rng(seed).choice(openings)
    kept = notes[(notes.onset >= first) & (notes.onset < first + seconds - 2 * lead)]
    shift = lead - first
    return Notes(kept.onset + shift, np.minimum(kept.offset + shift, seconds), kept.pitch, kept.velocity)


def _softened(notes: Notes, seed: int) -> Notes:
    """Widens the dynamics downwards. Soft notes among loud ones are what models miss most."""
    rng = np.random.default_rng([seed, 1])
    exponent = rng.uniform(1.0, 1.9) * rng.uniform(0.9, 1.15, len(notes))
    velocity = np.maximum(127 * (notes.velocity / 127) ** exponent, np.minimum(notes.velocity, 20))
    return Notes(notes.onset, notes.offset, notes.pitch, np.rint(velocity))


@functools.cache
def _renderer(spec: str) -> Callable[[Notes, int, int], Float[np.ndarray, " sample"]]:
    from amt_jax.synthesis import instruments, modelled

    if spec == "modelled" and not Path(spec).is_dir():
        return modelled.render
    return (instruments.load_instrument(spec) if spec else instruments.default_instrument()).render


def _seed(name: str) -> int:
    return stable_hash(name) % 2**31


VARIANTS = {
    "composed": Source(functools.partial(_find_composed, (96, 8, 8), 30.0)),
    "smoke": Source(functools.partial(_find_composed, (4, 2, 2), 6.0)),
    "rendered": Source(
        _find_rendered,
        needs="a folder of MIDI files",
        wanted=lambda member: member.suffix.lower() in MIDI_SUFFIXES,
        options=("soundfonts", "max_seconds", "vary_touch"),
    ),
}
