import jax
import numpy as np

from amt_jax.notation import weights
from amt_jax.notation.network import BeatModel
from recipes.beats import asap, examples, score, train
from recipes.beats.plain import plain_piece
from recipes.beats.scores import read_score


def test_the_bundled_model_answers_the_recipes_examples():
    rng = np.random.default_rng(0)
    pieces = [plain_piece(rng) for _ in range(24)]
    data = examples.batch(examples.Corpus(pieces, pieces), 8, rng)
    logits = jax.jit(BeatModel().apply)(
        weights.read_weights(weights.FOLDER / "beats.safetensors"), *(data[x] for x in train.INPUTS)
    )
    losses = train.losses(logits, data)
    # By chance they would be 3.2, 2.2 and 0.7.
    assert losses["phase"] < 1 and losses["count"] < 1 and losses["staff"] < 0.2


def test_a_printed_score_scores_full_marks_against_itself(shared):
    root = shared / "data/asap"
    row = next(x for x in asap.performances(root, "validation") if x["title"] == "Prelude_bwv_863")
    notes, beats = (
        asap.read_notes(root / row["midi_performance"]),
        asap.read_beats(root / row["performance_annotations"]),
    )
    printed = {index: note for index, (note, _) in asap.aligned(root, row, notes).items()}
    figures = score.figures(read_score((root / row["xml_score"]).with_suffix(".mxl")), notes, printed, beats)
    assert min(figures.values()) > 0.95
