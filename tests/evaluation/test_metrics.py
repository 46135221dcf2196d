import mir_eval
import numpy as np
import pytest

from amt_jax import Notes, score
from amt_jax.evaluation.matching import match
from amt_jax.evaluation.metrics import average_precision, roll_scores

KINDS = ("precision", "recall", "f1", "overlap")


def performances(seed):
    rng = np.random.default_rng(seed)
    onset, length, pitch = rng.uniform(1, 20, 400), rng.uniform(0.05, 1, 400), rng.integers(60, 66, 400)
    velocity, late = rng.integers(20, 100, 400), onset + rng.normal(0, 0.03, 400)
    heard = Notes(
        late, late + length * rng.uniform(0.7, 1.3, 400), pitch, velocity + rng.integers(-12, 12, 400)
    )
    return Notes(onset, onset + length, pitch, velocity), heard[rng.random(400) < 0.9]


def arrays(notes):
    return np.stack([notes.onset, notes.offset], 1), mir_eval.util.midi_to_hz(notes.pitch), notes.velocity


@pytest.mark.parametrize("seed", range(4))
def test_note_scores_equal_mir_evals(seed):
    true, heard = performances(seed)
    ours, a, b = score(true, heard), arrays(true), arrays(heard)
    for name, ratio in (("note", None), ("note_offset", 0.2)):
        plain = mir_eval.transcription.precision_recall_f1_overlap(*a[:2], *b[:2], offset_ratio=ratio)
        loud = mir_eval.transcription_velocity.precision_recall_f1_overlap(*a, *b, offset_ratio=ratio)
        assert [ours[f"{name}_{kind}"] for kind in KINDS] == pytest.approx(plain)
        assert [ours[f"{name}_velocity_{kind}"] for kind in KINDS] == pytest.approx(loud)


def test_frame_scores_equal_mir_evals():
    times, pair = np.arange(2_200) * 0.01, performances(0)
    sounding = [[np.unique(n.pitch[(n.onset <= t) & (t < n.offset)]) for t in times] for n in pair]
    true, heard = ([mir_eval.util.midi_to_hz(keys) for keys in side] for side in sounding)
    names = (
        "precision",
        "recall",
        "accuracy",
        *(f"error_{x}" for x in ("substitution", "miss", "false_alarm", "total")),
    )
    theirs = mir_eval.multipitch.metrics(times, true, times, heard)[:7]
    rolls = [np.array([np.isin(np.arange(128), keys) for keys in side]) for side in sounding]
    for ours in (score(*pair), roll_scores(*rolls)):
        assert [ours[f"frame_{name}"] for name in names] == pytest.approx(theirs)


def test_nothing_to_count_scores_zero():
    some = performances(0)[0]
    for pair in ((some, Notes.empty()), (Notes.empty(), some), (Notes.empty(), Notes.empty())):
        assert {value for name, value in score(*pair).items() if name.endswith("_f1")} == {0}


def test_average_precision_with_a_tie():
    labels, scores = np.array([1, 0, 1, 0, 1]), np.array([0.9, 0.8, 0.5, 0.5, 0.1])
    assert average_precision(labels, scores) == pytest.approx((1 + 2 / 4 + 3 / 5) / 3)


def test_match_sorts_hits_misses_and_false_notes():
    found = match(Notes([0, 1], [1, 2], [60, 62], [9, 9]), Notes([0.04, 1.06], [1, 2], [60, 62], [9, 9]))
    assert [list(indices) for indices in found] == [[0], [1], [1]]
