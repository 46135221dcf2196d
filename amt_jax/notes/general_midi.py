"""General MIDI's instruments as people write them."""

import re

from amt_jax.errors import UsageError, unknown

_COUNT = 128


def program_names() -> list[str]:
    from pretty_midi.constants import INSTRUMENT_MAP  # which is slow to import

    return list(INSTRUMENT_MAP)


def parse_program(program: int | str) -> int:
    """A number from 0, from itself, an instrument's name, or words that only one name has."""
    text = str(program).strip()
    if not re.search("[A-Za-z]", text):
        if re.fullmatch(r"\d{1,3}", text) and int(text) < _COUNT:
            return int(text)
        raise UsageError(f"the program is {program!r}; give 0 to {_COUNT - 1}, or a name such as violin")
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
