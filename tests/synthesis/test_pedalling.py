import numpy as np
import pytest

from amt_jax.data.sources.rendered import _excerpt
from amt_jax.notefiles.annotation import annotate
from amt_jax.notes.notes import LENGTHS
from amt_jax.notes.pedal import presses
from amt_jax.synthesis.pianist import play_piano

RATE = 16_000


def played(*moves, release=1.0, offset=1.0, pedal=True):
    columns = {"onset": 0.5, "release": release, "offset": offset, "pitch": 60, "velocity": 90}
    values = np.reshape([(*move, 0) for move in moves], (-1, 3))
    score = annotate(
        {k: np.array([x]) for k, x in columns.items()} | {"pedal": presses(values)}, LENGTHS, values
    )
    return play_piano(score, "modelled", RATE, 0, vary_touch=False, pedal=pedal)


def decibels(audio, seconds):
    return 20 * np.log10(np.pad(audio, (0, 5 * RATE))[round(seconds * RATE) :][:1_600].std() + 1e-9)


def test_the_pedal_holds_a_string_and_half_of_it_holds_less():
    full, half, none = (played((0.2, depth), (3, 0), offset=3)[0] for depth in (127, 55, 0))
    assert decibels(full, 1.8) > decibels(half, 1.8) + 3 > decibels(none, 1.8) + 20
    assert decibels(full, 3.9) < decibels(full, 2.8) - 40


def test_open_strings_ring_along_with_a_held_key_only_under_the_pedal():
    dry, late, wet = (
        played(*moves, release=2, offset=2)[0][: 2 * RATE]
        for moves in ([], [(1.5, 127), (2, 0)], [(0, 127), (2, 0)])
    )
    np.testing.assert_array_equal(late[: 3 * RATE // 2], dry[: 3 * RATE // 2])
    assert -40 < decibels(wet - dry, 1.2) - decibels(dry, 1.2) < 0


@pytest.mark.parametrize("pedal", [True, False])
def test_labels_tell_of_the_pedal_only_where_it_was_played(pedal):
    notes = played((0.2, 127), (3, 0), offset=3, pedal=pedal)[1].notes("sounding")
    assert list(notes.offset) == [3] and (notes.pedal is not None, notes.release is not None) == (
        pedal,
        pedal,
    )


def test_an_excerpt_keeps_the_pedal_that_was_down_before_it():
    whole = played((0.1, 127), (0.2, 0), (0.3, 100), (3, 0), offset=3)[1]
    excerpt = _excerpt(whole, 1, seed=0)  # which opens 0.1 s before a note
    notes = excerpt.notes("sounding")
    np.testing.assert_allclose([*notes.onset, *notes.release, *notes.offset], [0.1, 0.6, 1])
    assert notes.pedal.tolist() == presses(excerpt.pedal_values).tolist() == [[0, 1]]


def test_a_note_on_a_channel_without_the_pedal_is_not_held():
    audio, labels = played((0.2, 127), (3, 0), release=1, offset=1)
    assert labels.notes("sounding").offset.tolist() == [1] and labels.pedal_values is None
    assert decibels(audio, 1.8) < decibels(audio, 0.8) - 40
