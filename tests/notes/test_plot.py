import numpy as np
import pytest
from matplotlib.image import imread

from amt_jax.errors import InputError
from amt_jax.notes.notes import Notes
from amt_jax.notes.plot import save_comparison, save_piano_roll


def where(path, colour):
    """The median row and column of a colour's pixels."""
    pixels = np.argwhere((np.rint(imread(path)[..., :3] * 255) == colour).all(axis=-1))
    assert len(pixels) > 1000
    return np.median(pixels, axis=0)


def test_a_piano_roll_runs_rightwards_and_upwards_coloured_by_velocity(tmp_path):
    Notes([0, 1], [1, 2], [60, 72], [1, 127]).save(tmp_path / "roll.png")
    soft, loud = where(tmp_path / "roll.png", (253, 231, 37)), where(tmp_path / "roll.png", (68, 1, 84))
    assert loud[0] < soft[0] and loud[1] > soft[1]


def test_each_kind_of_note_has_its_colour(tmp_path):
    notes, path = Notes([0, 1, 2], [1, 2, 3], [60] * 3, [64] * 3), tmp_path / "score.png"
    save_comparison(notes[0], notes[1], notes[2], path)
    hit, miss, false = (where(path, colour)[1] for colour in [(140, 150, 160), (0, 114, 178), (230, 85, 13)])
    assert hit < miss < false


@pytest.mark.filterwarnings("error::UserWarning")
def test_any_title_stays_text_over_an_empty_roll(tmp_path):
    save_piano_roll(Notes.empty(), tmp_path / "roll.svg", title="$\\nonsense{$ 曲 \udcff")
    assert "$\\nonsense{$ 曲" in (tmp_path / "roll.svg").read_text(encoding="utf-8")


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"use \.png"):
        save_piano_roll(Notes.empty(), tmp_path / "roll")
    assert not list(tmp_path.iterdir())
