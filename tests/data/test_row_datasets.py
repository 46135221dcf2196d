import pytest
from trees import write_pair

from amt_jax.configs.loading import resolve
from amt_jax.data.preparing import prepare
from amt_jax.training.build import batch_shapes, build, build_batches


@pytest.mark.parametrize("resident", [True, False])
def test_a_step_is_given_each_rows_dataset(tmp_path, resident):
    write_pair(tmp_path / "own/a.wav")
    prepare("folder", tmp_path / "own", tmp_path, workers=1)
    data = {"dir": str(tmp_path), "train": "folder:3,folder/default", "exact_shares": True}
    more = {f"data.{key}": x for key, x in {**data, "resident": resident}.items()}
    config = resolve("invariant:smoke", {**more, "batch_size": 4})
    pipeline, _ = build(config)
    batch, like = build_batches(config, pipeline)[0](1), batch_shapes(config, pipeline)["dataset"]
    assert batch["dataset"].tolist() == [0, 0, 0, 1] and ("stored" in batch) == resident
    assert (like.shape, like.dtype) == (batch["dataset"].shape, batch["dataset"].dtype)
