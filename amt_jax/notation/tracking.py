"""Finds the bars: first the metre and rough tempo of each passage, and then each chord's place in its bar."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from amt_jax.notation.autocorrelation import PASSAGE
from amt_jax.notation.evidence import Evidence, pulse_of, weigh
from amt_jax.notation.features import Features, PerChord
from amt_jax.notation.metre import METRES, Metre, kind_of
from amt_jax.notation.outputs import FIRST_COUNT, PERIODS, PHASES
from amt_jax.notation.paths import steadiest
from amt_jax.notation.timeline import Timeline

# Costs are negative log-probabilities. These were chosen on ASAP's validation split.
NEW_METRE, NEW_TEMPO, TEMPO_DRIFT = 25.0, 20.0, 40.0
PULSE_WEIGHT, METRE_WEIGHT, TEMPO_WEIGHT, BROAD, FLOOR = 1.0, 0.5, 0.5, 0.1, 0.003
PACE_WEIGHT, USUAL_BPM = 1.0, 80  # of two tempos that fit alike, the more moderate is written
DRUMS_PACE = 0.4  # the share of that weight which is left where drums tell the tempo
FAVOUR = 1.0  # for the metre that fitted best under a steady beat, even if that did not hold
PHASE_WEIGHT, COUNT_WEIGHT, JOINED_WEIGHT = 1.0, 0.5, 0.5
JITTER, RUBATO, TAIL = 0.02, 0.15, 2.5  # a gap's error in seconds and as a share; how rare larger ones are
MEMORY, PULL = 1.0, 0.3  # the beats over which the tempo is averaged, and its pull to the model's each beat
EMPTY_BAR = 0.75  # the share of a bar from which a wait is a further bar, and no hesitation
_KEPT = 32  # ways that are followed at once
_HINT_SPREAD = 0.15  # how far the tempo strays from the user's, as a logarithm


class Pulse(NamedTuple):
    """What each metre and rough tempo costs in each passage, by both networks."""

    costs: Float[np.ndarray, "passage period metre"]
    passages: float  # of which the last may be a part

    def favouring(self, metre: Metre) -> "Pulse":
        return self._replace(costs=self.costs - FAVOUR * (np.arange(len(METRES)) == kind_of(metre)))


def find_pulse(features: Features, metre: Metre | None, bpm: float | None, swings: bool) -> Pulse:
    """What the user has ruled out costs infinitely much."""
    kind, period = kind_of(metre) if metre else -1, np.log(60 / bpm) if bpm else np.nan
    firsts, chords = np.arange(0, len(features.seconds), PASSAGE), len(features.seconds)
    sizes = np.diff(firsts, append=chords)[:, None]
    costs = np.zeros((len(firsts), len(PERIODS), len(METRES)))
    if not (metre and bpm):
        first = weigh(features, np.array([kind]), np.array([period]))
        metres, periods = (np.add.reduceat(np.exp(x), firsts) / sizes for x in (first.metre, first.period))
        near = np.exp(-0.5 * ((PERIODS[:, None] - PERIODS) / BROAD) ** 2)
        costs -= PULSE_WEIGHT * np.log(near @ np.exp(pulse_of(features)) + FLOOR)
        costs -= METRE_WEIGHT * np.log(metres + 0.02)[:, None]
        costs -= TEMPO_WEIGHT * np.log(periods @ near + 0.02)[..., None]
        pace = PACE_WEIGHT * (DRUMS_PACE if features.has_drums else 1)
        costs += pace * (PERIODS[:, None] - np.log(60 / USUAL_BPM)) ** 2
        costs *= sizes[..., None] / PASSAGE
    if kind >= 0:
        costs[..., np.arange(len(METRES)) != kind] = np.inf
    elif swings:
        costs[..., [x.quarters != 1 for x in METRES]] = np.inf
    if bpm:
        costs[:, np.abs(PERIODS - period) > 0.15] = np.inf
    return Pulse(costs, chords / PASSAGE)


def track_free(
    features: Features, pulse: Pulse, metre: Metre | None, bpm: float | None
) -> tuple[Timeline, Evidence]:
    """The beats follow the playing."""
    slide = np.minimum(TEMPO_DRIFT * np.abs(PERIODS[:, None] - PERIODS), NEW_TEMPO)[:, None, :, None]
    changes = np.maximum(slide, NEW_METRE * (1 - np.eye(len(METRES)))[None, :, None, :])
    path = steadiest(pulse.costs.reshape(len(pulse.costs), -1), changes.reshape(pulse.costs[0].size, -1))
    index, kinds = np.divmod(path.repeat(PASSAGE)[: len(features.seconds)], len(METRES))
    rough = np.full(len(index), np.log(60 / bpm)) if bpm else PERIODS[index]
    kinds = np.full(len(kinds), kind_of(metre)) if metre else kinds
    evidence = weigh(features, kinds, rough)
    near = evidence.period - 0.5 * ((PERIODS - rough[:, None]) / _HINT_SPREAD) ** 2
    shares = np.exp(near - near.max(axis=1, keepdims=True))
    periods = shares @ PERIODS / shares.sum(axis=1)
    metres = [metre] if metre else [METRES[kind] for kind in np.unique(kinds)]
    allowed = kinds[:, None] == np.unique(kinds)
    costs = np.hstack([_place_costs(evidence, x) + 2 * ~allowed[:, [i]] for i, x in enumerate(metres)])
    bars, positions = _follow(features.seconds, costs, evidence.joined, periods, metres)
    return _timeline(bars, positions, features, periods), evidence


def count_costs(evidence: Evidence, metre: Metre) -> Float[np.ndarray, "chord count"]:
    """For each beat of the bar in which a chord may lie."""
    shares = np.exp(evidence.count)
    if metre.beats in FIRST_COUNT:
        beat = shares[:, FIRST_COUNT[metre.beats] :][:, : metre.beats]
    else:
        down = shares[:, list(FIRST_COUNT.values())].sum(axis=1, keepdims=True)
        beat = np.hstack([down, np.tile((1 - down) / 2, metre.beats - 1)])
    return -np.log((beat + 1e-6) / (beat + 1e-6).sum(axis=1, keepdims=True) + 0.01)


def _place_costs(evidence: Evidence, metre: Metre) -> Float[np.ndarray, "chord place"]:
    """For each of the `PHASES` places of each beat in the bar."""
    phase = np.log(np.exp(evidence.phase) + 1e-3)
    costs = COUNT_WEIGHT * count_costs(evidence, metre)[:, :, None] - PHASE_WEIGHT * phase[:, None, :]
    return costs.reshape(len(costs), -1)


def _follow(
    seconds: PerChord,
    costs: Float[np.ndarray, "chord place"],
    joined: Float[np.ndarray, "chord 2"],
    periods: PerChord,
    metres: list[Metre],
) -> tuple[list[Metre], PerChord]:
    """Viterbi over the places in a bar of each metre, where each way carries its own tempo.

    Returns the metre of each bar, and the position of each chord.
    """
    sizes = np.array([metre.beats * PHASES for metre in metres])
    metre_at, step_at = np.arange(len(metres)).repeat(sizes), np.concatenate([np.arange(x) for x in sizes])
    distances, changes = step_at - step_at[:, None], metre_at != metre_at[:, None]
    fewest_bars, everywhere = (distances < 0) | changes, np.arange(len(step_at))

    places = np.argsort(costs[0])[:_KEPT]
    total, period = costs[0, places], np.full(len(places), periods[0])
    history = [(places, np.zeros_like(places), np.zeros_like(places))]
    for chord, gap in enumerate(np.diff(seconds), 1):
        step, size = np.exp(period)[:, None] / PHASES, sizes[metre_at[places], None]
        bars = np.maximum(np.ceil((gap / step - distances[places]) / size - EMPTY_BAR), fewest_bars[places])
        steps = distances[places] + bars * size
        # Lateness is measured as a ratio, which is softened for short gaps.
        late = np.log((gap + JITTER / RUBATO) / (steps * step + JITTER / RUBATO))
        ways = TAIL * np.log1p((late / RUBATO) ** 2 / 4) + total[:, None] + 3 * changes[places]
        ways -= JOINED_WEIGHT * np.where(steps == 0, joined[chord, 1], joined[chord, 0])
        source = ways.argmin(axis=0)
        reached = ways[source, everywhere] + costs[chord]
        places = np.argsort(reached)[:_KEPT]
        source, total = source[places], reached[places]
        history.append((places, source, bars[source, places].astype(int)))

        beats = steps[source, places] / PHASES
        period = period[source] + np.clip(late[source, places], -0.3, 0.3) * beats / (beats + MEMORY)
        period += (periods[chord] - period) * (1 - np.exp(-PULL * gap / np.exp(periods[chord])))

    way, path = 0, []
    for places, source, bars in reversed(history):
        path.append((places[way], bars[way]))
        way = source[way]
    place, crossed = np.transpose(path[::-1])
    # The bars that a gap crosses have the metre before it.
    of_bars = np.append(np.repeat(metre_at[place[:-1]], crossed[1:]), metre_at[place[-1]])
    barlines = np.concatenate([[0], sizes[of_bars].cumsum()])
    return [metres[index] for index in of_bars], (barlines[crossed.cumsum()] + step_at[place]) / PHASES


def _timeline(metres: list[Metre], positions: PerChord, features: Features, periods: PerChord) -> Timeline:
    """A knot at each beat, which lies between its neighbours if nothing is struck on it."""
    known, group = np.unique(positions, return_inverse=True)
    sizes = np.bincount(features.chord_of)
    seconds = np.bincount(group, sizes * features.seconds) / np.bincount(group, sizes)
    known = np.concatenate([[known[0] - 1], known, [known[-1] + 1]])
    seconds = np.concatenate(
        [[seconds[0] - np.exp(periods[0])], seconds, [seconds[-1] + np.exp(periods[-1])]]
    )
    knots = np.union1d(known[[0, 1, -2, -1]], np.arange(np.ceil(known[0]), known[-1]))
    return Timeline(tuple(metres), knots, np.interp(knots, known, seconds))
