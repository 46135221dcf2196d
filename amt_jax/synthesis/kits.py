"""Drum kits: a SoundFont's, and those of the drum machine Hydrogen."""

import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol
from xml.etree import ElementTree

from amt_jax.audio.sources import Signal
from amt_jax.errors import InputError
from amt_jax.synthesis.sample_folder import read_sample
from amt_jax.synthesis.sf2 import DRUM_BANK, is_soundfont, programs
from amt_jax.synthesis.soundfont import SoundFont

Stroke = Callable[[int, float], Signal]  # its recording, at a sample rate and of at most so many seconds
Drum = tuple[Stroke, ...]  # from the softest to the hardest

_VELOCITIES = (24, 64, 108)
_ORCHESTRA = 48  # from this kit on, keys are timpani, sound effects and marching drums
_NO_STROKES = {24: 52, 40: 40, 41: 40, 42: 40}  # in these kits: a reversed cymbal, and a brush's swirl
_HAT = r"(?=.*(hat|hh))"
# Hydrogen's kits agree on no order or keys, so a drum is known by the first of these that its name matches.
_NAMES: dict[str, tuple[int, ...]] = {
    r"roll|choke|swish|flink|semi|hat free|closed bs|crash.ride|ride.crash|sample:": (),
    r"kick|bass ?drum": (35, 36),
    r"side stick|rim click|(^|- )stick": (37,),
    "snare": (38, 40),
    "clap": (39,),
    _HAT + r".*(\bop|ohh)": (46,),
    _HAT + r".*(pedal|\bpd)": (44,),
    _HAT + r".*\bcl": (42,),
    r"(?=.*tom).*(low|floor)": (41, 43),
    r"(?=.*tom).*hi|tom 1": (48, 50),
    r"\btom\b": (45, 47),
    "cowbell": (56,),
    r"ride.(bell|cup)|paiste bell": (53,),
    "china": (52,),
    "splash": (55,),
    "crash": (49, 57),
    "ride": (51, 59),
    "tambourine": (54,),
    r"bongo hi": (60,),
    r"bongo lo": (61,),
    r"conga|djembe\d tone": (62, 63, 64),
    "maraca": (70,),
    "clave": (75,),
}


class Kit(Protocol):
    def drums(self, key: int) -> Sequence[Drum]:
        """Those that can play one of General MIDI's keys."""


@functools.cache
def kits_of(spec: str) -> Sequence[Kit]:
    """Of a SoundFont, a Hydrogen kit's folder, or a folder of those."""
    path = Path(spec).expanduser()
    kits: list[Kit] = (
        [_Preset(path, program) for program in programs(path, DRUM_BANK) if program < _ORCHESTRA]
        if is_soundfont(spec)
        else [_Hydrogen(file) for file in sorted([*path.glob("drumkit.xml"), *path.glob("*/drumkit.xml")])]
    )
    if not kits:
        raise InputError(
            f"{spec}: no drum kit is there; give a SoundFont with drums, or a folder with a drumkit.xml"
        )
    return kits


class _Preset:
    def __init__(self, path: Path, program: int) -> None:
        self._path, self._program = path, program
        self._drums: dict[int, list[Drum]] = {}

    @functools.cached_property
    def _font(self) -> SoundFont:
        return SoundFont(self._path, self._program, DRUM_BANK, felt=False)

    def drums(self, key: int) -> list[Drum]:
        if key not in self._drums:
            font, is_struck = self._font, _NO_STROKES.get(self._program) != key
            drum = tuple(functools.partial(font.record, key, x) for x in _VELOCITIES if font.sounding(key, x))
            self._drums[key] = [drum] if drum and is_struck else []
        return self._drums[key]


class _Hydrogen:
    def __init__(self, file: Path) -> None:
        self._drums: dict[int, list[Drum]] = {}
        try:
            for instrument in ElementTree.parse(file).iterfind(".//{*}instrument"):
                name = instrument.findtext("{*}name", "").lower()
                keys = next((keys for pattern, keys in _NAMES.items() if re.search(pattern, name)), ())
                layers = instrument.findall(".//{*}layer") or [instrument]  # the oldest kits have none
                layers.sort(key=lambda layer: float(layer.findtext("{*}min", "0")))
                paths = (file.parent / layer.findtext("{*}filename", "") for layer in layers)
                # Published kits name samples that they lack, which Hydrogen passes over too.
                drum = tuple(functools.partial(read_sample, path) for path in paths if path.is_file())
                for key in keys if drum else ():
                    self._drums.setdefault(key, []).append(drum)
        except (OSError, ElementTree.ParseError, ValueError) as error:
            raise InputError(f"{file}: not a Hydrogen kit ({error}); restore it, or leave it out") from error

    def drums(self, key: int) -> list[Drum]:
        return self._drums.get(key, [])
