import numpy as np
import pytest
from toys import logged
from trees import write_audio, write_pair

from amt_jax import InputError, Notes
from amt_jax.configs.loading import resolve
from amt_jax.data.augment import Augmentation
from amt_jax.data.datasets import open_dataset
from amt_jax.data.preparing import prepare
from amt_jax.training.build import batch_shapes, build, validation_batches
from amt_jax.training.validation import Validation

pytestmark = pytest.mark.usefixtures("one_device")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Recordings that are shorter than a crop. `same` validates on what it trains on."""
    folder = tmp_path_factory.mktemp("validation")
    for path in ("same/train/a", "same/validation/b", "none/train/a"):
        write_pair(folder / f"{path}.wav")
    write_audio(folder / "chord/validation/a.wav")
    Notes([0.1] * 40, [0.9] * 40, range(40, 80), [64] * 40).save(folder / "chord/validation/a.mid")
    for name in ("same", "chord", "none"):
        prepare(f"folder/{name}", folder / name, folder, workers=1, trust_labels=True)
    return {"data.dir": str(folder), "data.train": "folder/same"}


@pytest.mark.slow
def test_several_sets_and_their_losses_are_logged_and_change_no_step(cli, data, tmp_path):
    def train(workdir, more):
        keys = {**data, "data.frames": 40, "eval_every": 2, "optimizer.learning_rate": 0.01, **more}
        keys |= {f"augment.{key}": x for key, x in vars(Augmentation()).items()}
        options = (f"--config.{key}={x}" for key, x in keys.items())
        assert cli("train", "--config=light:smoke", "--workdir", tmp_path / workdir, *options).status == 0
        return lambda key: dict(logged(tmp_path / workdir, key))

    plain = train("plain", {})
    both = train("both", {"data.validation": "folder/same:3,folder/chord", "validation.loss_batches": 2})
    assert both("loss") == plain("loss") and not plain("validation/loss")
    assert both("validation/folder/same/frame_f1") == plain("validation/frame_f1")
    for name in ("loss", "frame_f1", "note_f1"):
        same, chord = (both(f"validation/folder/{x}/{name}")[4] for x in ("same", "chord"))
        assert both(f"validation/{name}")[4] == pytest.approx((3 * same + chord) / 4)
    assert both("validation/folder/chord/loss")[2] > both("validation/folder/same/loss")[2]
    assert both("validation/folder/same/loss")[2] == pytest.approx(both("loss")[3], rel=1e-3)


@pytest.mark.parametrize("name", ["invariant", "reconvat"])
def test_the_losss_crops_fit_the_step_and_are_never_augmented(data, name):
    def first(dataset, **more):
        config = resolve(f"{name}:smoke", {**data, "augment.interpolation": "linear", **more})
        pipeline, _ = build(config)
        batch = validation_batches(config, pipeline, open_dataset(dataset, "validation", config.data.dir))(0)
        like = batch_shapes(config, pipeline)
        assert {key: x.shape for key, x in batch.items()} == {key: x.shape for key, x in like.items()}
        return batch

    plain, shifted = (first("folder/same", **{"seed": x, "augment.pitch_shift": x}) for x in (1, 5))
    np.testing.assert_array_equal(plain["frame"], shifted["frame"])
    assert plain["frame"].any() and ("stored" in plain) == (name == "invariant")
    assert set(plain["dataset"]) == {0} and set(first("folder/chord")["dataset"]) == {-1}


def test_one_of_several_sets_that_has_nothing_to_score_is_named(data):
    config = resolve("light:smoke", {**data, "data.validation": "folder/same,folder/none"})
    with pytest.raises(InputError, match="folder/none has no validation recording"):
        Validation(config, build(config)[0])
