"""Which column of a note table is which, and in what unit, from the many ways that tools head them."""

import re
from collections.abc import Sequence

SECONDS = {"": 1.0, **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0)}
SECONDS |= dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1e-3)
HERTZ = ("hz", "hertz")
UNITS = {*SECONDS, *HERTZ, "midi", "beat", "beats", "tick", "ticks", "sample", "samples", "frames"} - {""}

# Each role's headings without their spaces and units, the surest first.
_HEADINGS = {
    "onset": ("onset", "onsettime", "start", "starttime", "noteon", "begin", "time"),
    "offset": ("offset", "offsettime", "end", "endtime", "noteoff", "stop"),
    "duration": ("duration", "dur", "length"),
    "pitch": ("pitch", "midipitch", "note", "midinote", "notenumber", "", "frequency", "freq", "f0", "value"),
    "velocity": ("velocity", "vel", "level"),
}
_FREQUENCIES = ("frequency", "freq", "f0")


def roles(names: Sequence[str]) -> dict[str, str] | None:
    """The column for each role that the header fills. None unless those make notes."""
    found = {}
    for role, headings in _HEADINGS.items():
        # Where a time comes in beats too, the one in seconds serves.
        ranked = [
            (unit(name) not in (*SECONDS, *HERTZ, "midi"), headings.index(_bare(name)), name)
            for name in names
            if _bare(name) in headings and (_bare(name) or unit(name) in (*HERTZ, "midi"))
        ]
        if ranked:
            found[role] = min(ranked)[-1]
    return found if {"onset", "pitch"} <= found.keys() and found.keys() & {"offset", "duration"} else None


def unit(name: str) -> str:
    """The unit that a heading names or implies, if any."""
    implied = "hz" if _bare(name) in _FREQUENCIES else ""
    return next((word for word in _words(name) if word in UNITS), implied)


def joined(name: str) -> str:
    return "".join(_words(name))


def _bare(name: str) -> str:
    return "".join(word for word in _words(name) if word not in UNITS and word != "in")


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z][a-z0-9]*", name.lower())
