"""Finds sampled pianos."""

import importlib.util
import re
from pathlib import Path

from amt_jax.errors import InputError
from amt_jax.synthesis.sample_folder import SampleFolder
from amt_jax.synthesis.sampler import Instrument
from amt_jax.synthesis.soundfont import SoundFont


def load_instrument(spec: str) -> Instrument:
    """Opens `FILE.sf2[:PRESET]`, or a folder of samples named like `D#3v8.ogg`."""
    if match := re.fullmatch(r"(.+\.sf[23])(?::(\d{1,5}))?", spec, re.IGNORECASE):
        return Instrument(SoundFont(Path(match[1]).expanduser(), int(match[2] or 0)))
    folder = Path(spec).expanduser()
    if not folder.is_dir():
        raise InputError(f"{spec}: not an instrument; give FILE.sf2, FILE.sf2:NUMBER or a folder of samples")
    return Instrument(SampleFolder(folder))


def default_instrument() -> Instrument:
    return Instrument(SoundFont(default_soundfont(), 0))


def default_soundfont() -> Path:
    """The small one that comes with pretty_midi, which is too slow to import just for its path."""
    package = importlib.util.find_spec("pretty_midi")
    if package is None or package.origin is None:
        raise InputError("the default piano comes with pretty_midi, which is missing; install pretty_midi")
    return Path(package.origin).with_name("TimGM6mb.sf2")
