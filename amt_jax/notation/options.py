"""What a user may say in place of a guess."""

import dataclasses

from amt_jax.errors import UsageError
from amt_jax.notation.keys import parse_key
from amt_jax.notation.metre import parse_metre

SUFFIXES = (".musicxml", ".mxl", ".svg", ".mid")

_SLOWEST, _FASTEST = 15, 400


@dataclasses.dataclass(frozen=True)
class Options:
    """Those of `notate`. None leaves one to be guessed."""

    time: str | None = None
    key: str | None = None
    bpm: float | None = None
    pickup: float | None = None
    staves: int | None = None
    title: str | None = None

    def __post_init__(self) -> None:
        beats = 32 if self.time is None else parse_metre(self.time).beats
        if self.key is not None:
            parse_key(self.key)
        if self.bpm is not None and not _SLOWEST <= self.bpm <= _FASTEST:
            raise UsageError(f"the tempo is {self.bpm:g}; give {_SLOWEST} to {_FASTEST} beats a minute")
        if self.pickup is not None and not 0 <= self.pickup < beats:
            raise UsageError(f"the pickup is {self.pickup:g} beats; give 0 or more, and less than a bar has")
        if self.staves not in (None, 1, 2):
            raise UsageError(f"{self.staves!r} staves cannot be written; give 1 or 2")
