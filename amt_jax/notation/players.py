"""Who plays a piece. A player has one part, or for a keyboard perhaps one for each hand."""

import collections
import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from amt_jax.errors import InputError
from amt_jax.notation.instruments import GUITAR, SCORE_ORDER, VOICE, Instrument, instrument_of
from amt_jax.notes.notes import Notes
from amt_jax.notes.parts import Part, numbered

_KEYBOARDS = {*range(8), *range(16, 22), 46}
_HAND = re.compile(r"(?i)\b(left|right|upper|lower|treble|bass|hand|[lr]\.?h|[lr])\b|(left|right)hand")
_HANDS_APART = 5  # semitones between two tracks' mean pitches


class Player(NamedTuple):
    part: Part  # as the score names it
    instrument: Instrument
    members: tuple[int, ...]  # indices in the notes' parts
    lower_hand: int | None = None  # the member that has the lower staff to itself


def players_of(notes: Notes) -> list[Player]:
    """In score order. All drums are one kit, and a keyboard's tracks that differ only by hand are one."""
    groups: dict[object, list[int]] = collections.defaultdict(list)
    for index in np.unique(notes.part).tolist():
        part = notes.parts[index]
        if part.drums:
            groups["drums"].append(index)
        elif (part.program or 0) in _KEYBOARDS:
            groups[part.program or 0, re.sub(r"piano|\W", "", _without_hand(part.name).lower())].append(index)
        else:
            groups[index].append(index)
    players = sorted(
        (_player(notes, members) for members in groups.values()),
        key=lambda player: SCORE_ORDER.index(player.instrument),
    )
    names = numbered(Part(player.part.name) for player in players)  # whatever their programs
    return [
        player._replace(part=dataclasses.replace(player.part, number=name.number))
        for player, name in zip(players, names, strict=True)
    ]


def _without_hand(name: str) -> str:
    return _HAND.sub("", name.replace("_", " ")).strip(" .,:-()[]")


def _plain_name(part: Part) -> str:
    if part.drums or part.program:
        title = Part("", part.program, part.drums).title
        return "Voice" if instrument_of(part) is VOICE else title.split(" (")[0]
    return "Piano"


def _player(notes: Notes, members: list[int]) -> Player:
    first = notes.parts[members[0]]
    name = first.name if len(members) == 1 else "" if first.drums else _without_hand(first.name)
    part = Part(name or _plain_name(first), first.program, first.drums)
    heights = [notes.pitch[notes.part == member].mean() for member in members]
    has_hands = len(members) == 2 and np.ptp(heights) >= _HANDS_APART
    lower_hand = members[int(np.argmin(heights))] if has_hands else None
    return Player(part, instrument_of(part), tuple(members), lower_hand)


def chosen(players: list[Player], parts: Sequence[Part], names: Sequence[str]) -> list[Player]:
    """By their own names, those of their `parts`, or their families. With no names, all."""

    def is_called(player: Player, name: str) -> bool:
        return any(part.is_called(name) for part in (player.part, *(parts[x] for x in player.members)))

    for name in names:
        if not any(is_called(player, name) for player in players):
            titles = ", ".join(player.part.title for player in players)
            raise InputError(f"no part is called {name!r}; choose from {titles}, or give a part's family")
    return [x for x in players if not names or any(is_called(x, name) for name in names)]


def with_strings(players: list[Player]) -> list[Player]:
    """For a tablature. A part that is written alone is given to a guitar, since few files name theirs."""
    if len(players) == 1 and not (players[0].instrument.strings or players[0].part.drums):
        return [Player(Part("Guitar", 24), GUITAR, players[0].members)]
    if not any(player.instrument.strings for player in players):
        raise InputError("no part is a guitar or a bass; pick a pitched one with --parts, or leave out --tab")
    return players
