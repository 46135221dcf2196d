"""General MIDI's instruments as people write them."""

import re

from amt_jax.errors import UsageError, unknown

PROGRAMS = range(128)
FAMILIES = {
    "keys": range(8),
    "mallets": range(8, 16),
    "organ": range(16, 24),
    "guitar": (*range(24, 32), 46, *range(104, 108)),
    "bass": range(32, 40),
    "strings": (*range(40, 46), *range(48, 52), 110),
    "voice": (52, 53, 54, 85),
    "brass": range(56, 64),
    "winds": (*range(64, 80), 109, 111),
    "synth": (*range(80, 85), *range(86, 104)),
}
# Their notes last for as long as they are held, where those of a struck or plucked instrument die away.
SUSTAINING = (*range(16, 24), *range(38, 45), *range(48, 55), *range(56, 104), *range(109, 112))
DRUM_CLASSES = {  # the five that ADTOF tells apart, with their keys
    "kick": (35, 36),
    "snare": (37, 38, 39, 40),
    "hi-hat": (42, 44, 46),
    "toms": (41, 43, 45, 47, 48, 50),
    "cymbals": (49, 51, 52, 53, 55, 57, 59),
}


def program_names() -> list[str]:
    from pretty_midi.constants import INSTRUMENT_MAP  # which is slow to import

    return list(INSTRUMENT_MAP)


def parse_program(program: int | str) -> int:
    """A number from 0, from itself, an instrument's name, or words that only one name has."""
    text = str(program).strip()
    if not re.search("[A-Za-z]", text):
        if re.fullmatch(r"\d{1,3}", text) and int(text) in PROGRAMS:
            return int(text)
        raise UsageError(f"the program is {program!r}; give 0 to 127, or a name such as violin")
    names, words = program_names(), _words(text)
    whole = {"piano": 0} | {"".join(_words(name)): number for number, name in enumerate(names)}
    if "".join(words) in whole:
        return whole["".join(words)]
    fitting = [number for number, name in enumerate(names) if {*words} <= {*_words(name)}]
    if len(fitting) > 1:
        choices = ", ".join(f"{number} ({names[number]})" for number in fitting)
        raise UsageError(f"the program {text!r} fits several instruments; choose from {choices}")
    if not fitting:
        raise unknown("program", text.lower(), [name.lower() for name in names])
    return fitting[0]


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+|\d+", name.lower())
