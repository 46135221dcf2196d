"""Time signatures."""

import math
import re
from fractions import Fraction
from typing import NamedTuple

from amt_jax.errors import UsageError


class Metre(NamedTuple):
    upper: int
    lower: int

    def __str__(self) -> str:
        return f"{self.upper}/{self.lower}"

    @property
    def compound(self) -> bool:
        """Whether a beat has three parts, as in 6/8."""
        return self.upper > 3 and self.upper % 3 == 0

    @property
    def beats(self) -> int:
        return self.upper // 3 if self.compound else self.upper

    @property
    def quarters(self) -> Fraction:
        """The length of a beat, in quarter notes."""
        return Fraction(12 if self.compound else 4, self.lower)

    @property
    def is_written(self) -> bool:
        return 1 <= self.upper <= 32 and self.lower in (2, 4, 8, 16)


def parse_metre(text: str) -> Metre:
    found = re.fullmatch(r"\s*(\d{1,2})\s*/\s*(\d{1,2})\s*", str(text))
    if not found or not (metre := Metre(int(found[1]), int(found[2]))).is_written:
        raise UsageError(
            f"{text!r} is no time signature; give one such as 3/4 or 6/8: 1 to 32, over 2, 4, 8 or 16"
        )
    return metre


# What the beat model chooses from. Any other metre can be asked for.
METRES = tuple(map(parse_metre, ("2/4", "3/4", "4/4", "6/8", "9/8", "12/8", "2/2", "3/8")))


def kind_of(metre: Metre) -> int:
    """The index in `METRES` of this metre or of one that sounds like it, or else -1."""
    if metre in METRES:
        return METRES.index(metre)
    alike = [(other.beats, other.compound) == (metre.beats, metre.compound) for other in METRES]
    return alike.index(True) if any(alike) else -1


def metre_of(sixteenths: int) -> Metre:
    """The plainest with a bar of that length."""
    shared = math.gcd(sixteenths, 4)
    return Metre(sixteenths // shared, 16 // shared)
