"""A codec from outside the package, as `examples/tokens.py` has it."""

import json
from pathlib import Path

import numpy as np
import pytest
from toys import logged

import amt_jax
from amt_jax import Notes, Part, registry, research
from amt_jax.codecs.events import Decoding, to_notes
from amt_jax.codecs.rolls import Grid

EXAMPLE = str(Path(__file__).parents[2] / "examples/tokens.py")
GRID = Grid(0.032)


@pytest.fixture
def tokens(own_components, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return registry.import_module(EXAMPLE)


@pytest.fixture
def trio(tokens, cli):
    """Overrides for training on a few pieces."""
    assert cli("prepare", "trio", "--config.pieces=3", "--data-dir=data", "--workers=1").status == 0
    return {"data.train": "trio", "data.dir": "data"}


def test_tokens_keep_every_note_across_chunks(tokens):
    notes, codec = tokens.tune(0), tokens.Tokens()
    starts = np.arange(0, notes.end, 16 * GRID.seconds)
    crops = [research.Crop(GRID, 16, notes, start) for start in starts]
    assert sum((crop.notes.onset < -0.1).any() for crop in crops) > 5  # so ties are needed
    predictions = (research.Prediction(codec.encode(x), x.start, x.start + 0.512, 0.032) for x in crops)
    scores = amt_jax.score(notes, to_notes(codec.decode(predictions), Decoding()))
    assert scores["part_offset_f1"] == scores["drum_f1"] == 1


def test_events_in_any_order_make_notes():
    flute, drums = Part("Flute", 73), Part("", drums=True)
    events = [("note_off", 0, 60), ("note_on", 1, 60, 0.5), ("note_on", 2, 60, 0.25), ("note_off", 3, 60)]
    events = [research.Event(*x, part=flute) for x in [*events, ("note_on", 4, 62), ("note_off", 4, 62)]]
    events += [
        research.Event(kind, time, 36, 0.5, drums) for kind, time in (("note_on", 1), ("note_off", 1.01))
    ]
    assert to_notes(events, Decoding(shortest_note=0.1, lowest=50)).split() == {
        flute: Notes([1, 2], [2, 3], [60, 60], [64, 32]),
        drums: Notes([1], [1.01], [36], [64]),
    }


def test_augmentation_moves_the_notes_and_never_the_drums(tokens, trio):
    @research.register("codec", "pitches")
    class Pitches(tokens.Tokens):
        def encode(self, crop):
            notes = crop.notes
            return super().encode(crop) | {
                "drums": np.isin(range(128), notes.pitch[notes.drums]),
                "pitched": np.isin(range(128), notes.pitched.pitch),
            }

    changes = trio | {"codec.name": "pitches", "augment.pitch_shift": 12, "batch_size": 64}
    batch = next(research.batches(f"{EXAMPLE}:smoke", changes))
    assert np.flatnonzero(batch["drums"].any(0)).tolist() == [36, 38, 42]
    assert batch["pitched"][:, :33].any() and batch["pitched"][:, 86:].any()
    assert (batch["tokens"].shape, batch["tokens"].dtype) == ((64, 48), np.int32)


def test_a_target_of_the_wrong_shape_is_refused_by_its_heads_name(tokens, trio):
    @research.register("codec", "ragged")
    class Ragged(tokens.Tokens):
        def encode(self, crop):
            return {"tokens": np.zeros(1 + len(crop.notes), int)}

    with pytest.raises(amt_jax.InputError, match=r"the head tokens has shape \(\d+,\); make it \(1,\)"):
        next(research.batches(f"{EXAMPLE}:smoke", trio | {"codec.name": "ragged"}))


@pytest.mark.parametrize("method", ["vat", "adversarial", "reconstruction"])
def test_a_method_for_rolls_is_refused(tokens, cli, method):
    outcome = cli("train", f"--config={EXAMPLE}:smoke", "--workdir=run", f"--config.{method}.enabled")
    assert outcome.refused(2, f"config.{method}")


@pytest.mark.slow
def test_it_trains_on_several_devices_and_exports_transcribes_and_is_scored(tokens, trio, cli, song):
    changes = {"steps": 20, "mesh.fsdp": 2, "validation.metric": "part_f1,drum_f1"}
    research.train(f"{EXAMPLE}:smoke", "run", trio | changes)
    assert logged(Path("run"))[-1][1] < logged(Path("run"))[0][1]
    assert len(logged(Path("run"), "validation/drum_f1")) == 1
    assert cli("export", "run", "-o", "model.safetensors").status == 0
    assert cli("transcribe", song, "--model=model.safetensors", "--format=mid,npz").status == 0
    with np.load("song.npz") as saved:
        assert saved["tokens"].shape == (len(saved["times"]), 48) and saved["times"][1] == pytest.approx(
            0.512
        )
    scoring = ("evaluate", "--model=model.safetensors", "--dataset=trio", "--data-dir=data")
    assert cli(*scoring, "--protocol=mt3", "--json=scores.json", "--report=errors").status == 0
    assert "part_offset_f1" in json.loads(Path("scores.json").read_text())["mean"]
    assert "On its instrument" in Path("errors/index.html").read_text()
    assert cli(*scoring, "--protocol=frame_runs").refused(2, "piano rolls")
    assert cli(*scoring, "--tune").refused(2, "threshold")
