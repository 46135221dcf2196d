"""What a user may say in place of a guess, and ask of the page."""

import dataclasses
from collections.abc import Sequence

from amt_jax.errors import UsageError, unknown
from amt_jax.notation.keys import parse_key
from amt_jax.notation.metre import parse_metre

SUFFIXES = (".musicxml", ".mxl", ".svg", ".pdf", ".mid")
Paper = tuple[float, float]  # millimetres
PAPERS = {"a4": (210.0, 297.0), "letter": (215.9, 279.4)}

_SLOWEST, _FASTEST = 15, 400
_FARTHEST = 48  # semitones


@dataclasses.dataclass(frozen=True)
class Options:
    """Those of `notate`. None leaves one to be guessed."""

    time: str | None = None
    key: str | None = None
    bpm: float | None = None
    pickup: float | None = None
    staves: int | None = None
    title: str | None = None
    composer: str | None = None
    parts: str | Sequence[str] | None = None
    transpose: int | None = None
    concert_pitch: bool = False
    tab: bool = False
    lead_sheet: bool = False
    paper: str = "a4"
    steady: bool | None = None
    swing: bool | None = None

    @property
    def part_names(self) -> list[str]:
        names = self.parts.split(",") if isinstance(self.parts, str) else self.parts or []
        return [name.strip() for name in names]

    def __post_init__(self) -> None:
        beats = 32 if self.time is None else parse_metre(self.time).beats
        if self.swing and self.time is not None and parse_metre(self.time).quarters != 1:
            raise UsageError(
                f"swing needs a beat of a quarter, which {self.time} has not; leave out one of them"
            )
        if self.key is not None:
            parse_key(self.key)
        if self.bpm is not None and not _SLOWEST <= self.bpm <= _FASTEST:
            raise UsageError(f"the tempo is {self.bpm:g}; give {_SLOWEST} to {_FASTEST} beats a minute")
        if self.pickup is not None and not 0 <= self.pickup < beats:
            raise UsageError(f"the pickup is {self.pickup:g} beats; give 0 or more, and less than a bar has")
        if self.staves not in (None, 1, 2):
            raise UsageError(f"{self.staves!r} staves cannot be written; give 1 or 2")
        if self.parts is not None and not (self.part_names and all(self.part_names)):
            raise UsageError("a part's name is empty; give names or families, such as bass,drums")
        if (self.transpose or 0) not in range(-_FARTHEST, _FARTHEST + 1):
            raise UsageError(
                f"the transposition is {self.transpose!r}; give whole semitones, -{_FARTHEST} to {_FARTHEST}"
            )
        if self.lead_sheet and self.staves == 2:
            raise UsageError("a lead sheet has one staff; leave out --staves or --lead-sheet")
        if self.paper not in PAPERS:
            raise unknown("paper", str(self.paper), PAPERS)
