"""How much a passage is like itself some time later. A beat and a bar show as strong echoes."""

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from amt_jax.notation.features import Features, around, bumps
from amt_jax.notation.outputs import PERIODS

PASSAGE = 48  # chords
_CONTEXT = 2  # passages on either side that count too
_REACH = 96  # the most chords from one to its echo
_BEATS = np.log([1 / 6, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 1, 4 / 3, 3 / 2, 2, 5 / 2, 3, 4, 5, 6, 8, 9, 12])
ECHOES = 10 * len(_BEATS)  # the first features, which those of the pace follow
_STEP = 0.05  # between the logarithms of the lags that are measured
_LAGS = np.arange(PERIODS[0] + _BEATS[0] - _STEP, PERIODS[-1] + _BEATS[-1] + 2 * _STEP, _STEP)


def echoes_of(features: Features) -> Float[np.ndarray, "passage period feature"]:
    """For each of `PERIODS`: the echoes after parts and multiples of it, and how it suits the notes' pace."""
    seconds, passage = features.seconds, np.arange(len(features.seconds)) // PASSAGE
    lags = _later(seconds, np.inf) - seconds
    place = (np.log(lags).clip(_LAGS[0], _LAGS[-1] - _STEP) - _LAGS[0]) / _STEP
    cell, upper_share = (passage * len(_LAGS) + place.astype(int)).ravel(), (place % 1).ravel()

    def by_lag(values: np.ndarray) -> Float[np.ndarray, "passage lag"]:
        values, size = (values * np.isfinite(lags)).ravel(), (passage[-1] + 1) * len(_LAGS)
        shared = np.bincount(cell, values * (1 - upper_share), size) + np.bincount(
            cell + 1, values * upper_share, size
        )
        return _in_context(shared.reshape(-1, len(_LAGS)))

    pairs, chords = by_lag(np.ones(lags.shape)), _in_context(np.bincount(passage)[:, None])
    usual = np.stack([around(row, 6) for row in pairs])
    measures = [np.log((pairs + 3) / (usual + 3)), np.log1p(4 * pairs / chords)]
    for traits in features.traits:
        alike = np.mean([x * _later(x, 0) for x in map(_standardised, traits)], axis=0)
        # A figure that comes back whole counts for more than a single chord that does.
        sums = np.pad(alike, ((0, 0), (5, 4))).cumsum(axis=1)
        lasting = np.maximum(sums[:, 9:] - sums[:, :-9], 0) / 9
        measures += [3 * by_lag(alike) / (pairs + 10), 6 * np.sqrt(by_lag(lasting**2) / chords)]
    at = np.rint((PERIODS[:, None] + _BEATS - _LAGS[0]) / _STEP).astype(int)
    heard = np.stack(measures, axis=-1)[:, at].reshape(len(pairs), len(PERIODS), ECHOES)
    return np.concatenate([heard, _pace(features, len(pairs))], axis=-1).astype(np.float32)


def _later(values: Float[np.ndarray, " chord"], filler: float) -> Float[np.ndarray, "lag chord"]:
    return sliding_window_view(np.append(values[1:], np.full(_REACH, filler)), len(values))


def _standardised(trait: Float[np.ndarray, " chord"]) -> Float[np.ndarray, " chord"]:
    trait = trait - around(trait, 16)
    return trait / np.sqrt(around(trait**2, 32) + 0.02)


def _in_context(sums: Float[np.ndarray, "passage _"]) -> Float[np.ndarray, "passage _"]:
    padded = np.pad(sums, ((_CONTEXT, _CONTEXT), (0, 0)))
    return sliding_window_view(padded, 2 * _CONTEXT + 1, axis=0).sum(axis=-1)


def _pace(features: Features, passages: int) -> Float[np.ndarray, "passage period _"]:
    gaps, sizes = (
        np.log(np.diff(features.seconds, append=features.seconds[-1] + 0.5)),
        np.bincount(features.chord_of),
    )
    rows = []
    for passage in range(passages):
        near = slice(max(passage - _CONTEXT, 0) * PASSAGE, (passage + _CONTEXT + 1) * PASSAGE)
        ratios = PERIODS[:, None] - np.percentile(gaps[near], [15, 50, 85])
        texture = np.tile([np.log(sizes[near].mean()), np.log(len(sizes[near]) / 100)], (len(PERIODS), 1))
        rows.append(np.hstack([ratios / 2, texture, bumps(PERIODS, PERIODS[0], PERIODS[-1], 9)]))
    return np.stack(rows)
