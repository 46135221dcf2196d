import jax
import ml_dtypes
import numpy as np
import optax
import pytest
import safetensors.numpy
from toys import BINS, toy_pipeline

from amt_jax import InputError
from amt_jax.configs.loading import resolve
from amt_jax.methods.method import Descent
from amt_jax.storage.stored import flat
from amt_jax.training.sharding import Sharded, make_mesh
from amt_jax.training.start import first_state


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    sharded = Sharded(Descent(toy_pipeline(), None, optax.identity()), make_mesh(jax.devices(), 1), 0, {})

    def start(tensors):
        path = tmp_path_factory.mktemp("weights") / "theirs.safetensors"
        safetensors.numpy.save_file(tensors, path, {"format": "pt", "format_version": "7.1"})
        return flat(first_state(sharded, resolve("light:smoke", {"warm_start": str(path)})).variables)

    return start


def test_any_safetensors_file_gives_the_arrays_whose_names_fit(started, caplog):
    caplog.set_level("INFO")
    ours = started(
        {
            "Dense_0.kernel": np.full((BINS, 4), 2, ml_dtypes.bfloat16),
            "params/Dense_0/bias": np.full(4, 3, np.float16),
            "batch_stats.transcriber.BatchNorm_0.var": np.full(4, 4.0),
            "Dense_1/bias": np.full(99, 5, "f"),
            "elsewhere": np.ones(1, int),
        }
    )
    filled = {name: x.max() for name, x in ours.items() if x.min() > 1}
    assert filled == {
        "params/transcriber/Dense_0/kernel": 2,
        "params/transcriber/Dense_0/bias": 3,
        "batch_stats/transcriber/BatchNorm_0/var": 4,
    }
    assert {x.dtype for x in ours.values()} == {np.dtype("float32")}
    assert "are not used: elsewhere\n" in caplog.text and "Dense_1/bias" in caplog.text


@pytest.mark.parametrize(
    ("tensors", "words"),
    [
        ({"linear.weight": np.ones(4)}, "such as Dense_1/kernel"),
        ({"Dense_0.bias": np.full(4, np.nan)}, "finite"),
    ],
)
def test_a_file_that_is_of_no_use_is_refused(started, tensors, words):
    with pytest.raises(InputError, match=words):
        started(tensors)
