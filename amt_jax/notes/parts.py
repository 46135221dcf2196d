"""A part is one instrument's share of the music."""

import dataclasses
from collections.abc import Iterable

from amt_jax.errors import InputError
from amt_jax.notes.general_midi import FAMILIES, PROGRAMS, program_names


@dataclasses.dataclass(frozen=True)
class Part:
    """One instrument of a piece.

    Attributes:
        name: What its track is called. It may be empty.
        program: Its General MIDI instrument or drum kit, counted from 0. None if that is unknown.
        drums: Whether its pitches are General MIDI's drums.
        number: Tells apart the parts of a piece that are alike in all else, such as two "Violin" tracks.
    """

    name: str
    program: int | None = 0
    drums: bool = False
    number: int = dataclasses.field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        if self.program is not None and self.program not in PROGRAMS:
            raise InputError(
                f"the program {self.program!r} is no General MIDI instrument; give a whole number, 0 to 127"
            )
        if self.program is not None:  # it may come from an array of floats
            object.__setattr__(self, "program", int(self.program))

    @property
    def title(self) -> str:
        """Its name, or else its instrument's."""
        name = self.name or ("Drums" if self.drums else program_names()[self.program or 0])
        return name if self.number == 1 else f"{name} {self.number}"

    def is_called(self, name: str) -> bool:
        """By its title, its title's last words, such as `saxophone`, or its family. Case does not matter."""
        families = [family for family, programs in FAMILIES.items() if (self.program or 0) in programs]
        name, title = name.strip().casefold(), self.title.casefold()
        return name in (["drums"] if self.drums else families) or f" {title}".endswith(f" {name}")


UNKNOWN = Part("", None)  # the one part of notes that name no instrument


def numbered(parts: Iterable[Part]) -> tuple[Part, ...]:
    """The same parts, of which no two are equal."""
    taken: dict[Part, None] = {}
    for part in parts:
        while part in taken:
            part = dataclasses.replace(part, number=part.number + 1)
        taken[part] = None
    return tuple(taken)
