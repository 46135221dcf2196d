from xml.etree import ElementTree

import numpy as np
import pytest

from amt_jax.notes.notes import Notes


@pytest.fixture(scope="session")
def minuet():
    """Sixteen bars in G and 3/4 after an upbeat, at 108 a minute from 1 s on, with a player's unevenness."""
    tune = [
        [(67, 1), (71, 0.5), (69, 0.5), (67, 1)],
        [(74, 2), (71, 1)],
        [(72, 1), (76, 0.5), (74, 0.5), (72, 1)],
        [(71, 2), (67, 1)],
        [(69, 1), (72, 1 / 3), (71, 1 / 3), (69, 1 / 3), (66, 1)],
        [(67, 1.5), (69, 0.5), (71, 1)],
        [(69, 1), (64, 1), (66, 1)],
        [(67, 2), (62, 1)],
    ]
    rows, beat = [(0, 1, 62)], 1
    for bar, root in zip(2 * tune, 2 * [43, 47, 48, 43, 50, 52, 50, 43], strict=True):
        rows += [(beat, 2, root), (beat + 2, 1, root + 12 * (root < 48))]
        for pitch, length in bar:
            rows, beat = [*rows, (beat, length, pitch)], beat + length
    start, length, pitch = np.transpose(rows[:-1])
    onset = 1 + start * 60 / 108 + np.random.default_rng(0).normal(0, 0.008, len(start))
    return Notes(onset, onset + 0.93 * length * 60 / 108, pitch, np.where(pitch > 60, 74, 58))


@pytest.fixture(scope="session")
def written():
    """Gives a sheet's elements by their path, as text."""
    return lambda sheet, path: [x.text for x in ElementTree.fromstring(sheet.musicxml).iterfind(f".//{path}")]
