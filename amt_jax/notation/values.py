"""Cuts a length of time into note values that show the metre."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from amt_jax.notation.metre import Metre
from amt_jax.notation.rhythm import Tuplet, is_dotted
from amt_jax.notation.timeline import QUARTER, beat_length

WHOLE = 4 * QUARTER


class Value(NamedTuple):
    start: int
    end: int
    written: int  # ticks, were it in no tuplet
    tuplet: Tuplet | None

    @property
    def undotted(self) -> int:
        return self.written * 2 // 3 if is_dotted(self.written) else self.written

    @property
    def flags(self) -> int:
        return max((QUARTER // self.undotted).bit_length() - 1, 0)


def values_of(
    start: int, end: int, barline: int, metre: Metre, tuplets: Sequence[Tuplet], is_rest: bool
) -> Iterator[Value]:
    """For a time within the bar that begins at `barline`."""
    for tuplet in tuplets:
        first, last = max(start, tuplet.start), min(end, tuplet.end)
        if first < last and (first, last) != (tuplet.start, tuplet.end):
            yield from values_of(start, first, barline, metre, (), is_rest)
            unit = (tuplet.end - tuplet.start) // tuplet.normal
            inside = ((tick - tuplet.start) * tuplet.actual // tuplet.normal for tick in (first, last))
            for written in _in_units(next(inside), next(inside), unit, tuplet.actual, is_rest):
                yield Value(first, first := first + written * tuplet.normal // tuplet.actual, written, tuplet)
            start = last
    cut = _compound if metre.compound else _simple
    for written in cut(start - barline, end - barline, metre, is_rest):
        yield Value(start, start := start + written, written, None)


def _simple(start: int, end: int, metre: Metre, is_rest: bool) -> Iterable[int]:
    return _in_units(start, end, beat_length(metre), metre.beats, is_rest)


def _compound(start: int, end: int, metre: Metre, is_rest: bool) -> Iterable[int]:
    """Whole beats are dotted values, and the inside of a beat is like a bar of three."""
    beat = beat_length(metre)
    while start < end:
        number, inside = divmod(start, beat)
        if inside or end - start < beat:
            lengths = list(_in_units(inside, min(end - number * beat, beat), beat // 3, 3, is_rest))
        else:
            fitting = (x for x in (4, 2, 1) if x * beat <= min(end - start, 1.5 * WHOLE))
            lengths = [beat * next(x for x in fitting if number % x == 0 or metre.beats == 3)]
        yield from lengths
        start += sum(lengths)


@functools.lru_cache(4096)
def _in_units(start: int, end: int, unit: int, count: int, is_rest: bool) -> tuple[int, ...]:
    """In a bar of `count` plain units, takes the longest value that reads well each time."""
    taken = []
    while start < end:
        plain = (WHOLE >> halvings for halvings in range(8))
        lengths = (x for value in plain for x in (1.5 * value, value) if x <= end - start and x % 1 == 0)
        length = int(next(x for x in lengths if _reads_well(start, int(x), unit, count, is_rest)))
        taken.append(length)
        start += length
    return tuple(taken)


def _reads_well(start: int, length: int, unit: int, count: int, is_rest: bool) -> bool:
    end = start + length
    if count == 3 and length > unit:  # three has no middle to show
        return (start % unit == 0 and (not is_rest or length == 3 * unit)) or (
            (start, end) == (unit // 2, 2 * unit) and not is_rest
        )
    if count == 4 and (2 * start, end) == (3 * unit, 3 * unit):  # 3 + 3 + 2 is read as a whole
        return not is_rest
    if is_dotted(length):
        frame = length * 4 // 3
        if is_rest:
            return frame <= unit and start % frame == 0
        return start % frame == 0 or end % frame == 0
    # A syncopated note stays within a frame of twice its length.
    return start % length == 0 or (not is_rest and start % (2 * length) == length / 2)
