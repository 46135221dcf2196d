import dataclasses
import itertools
import math

import jax
import numpy as np
import pytest

from amt_jax.methods.method import State
from amt_jax.training.sharding import Sharded, make_mesh

FLAT = [(1, 1), (2, 2), (2, 4), (4, 4), (4, 8), (8, 8), (8, 16), (16, 16)]
CUBES = [(2, 2, 1), (2, 2, 2), (2, 2, 4), (2, 4, 4), (4, 4, 4), (4, 4, 8), (4, 8, 8), (8, 8, 8)]
SLICES = [
    *((kind, shape) for kind in ("TPU v4", "TPU v5p") for shape in CUBES),
    *((kind, (*shape, 1)) for kind in ("TPU v5 lite", "TPU v6 lite") for shape in FLAT),
]


@dataclasses.dataclass(frozen=True)
class Chip:
    id: int
    coords: tuple
    device_kind: str
    process_index: int
    core_on_chip: int = 0
    platform: str = "tpu"


@pytest.mark.parametrize(("kind", "shape"), SLICES)
def test_a_mesh_is_built_for_every_tpu_slice_and_every_fsdp_that_divides_it(kind, shape):
    places = enumerate(itertools.product(*map(range, shape[::-1])))
    chips = [Chip(index, place[::-1], kind, index // 4) for index, place in places]
    count = math.prod(shape)
    for fsdp in (size for size in range(1, count + 1) if count % size == 0):
        mesh = make_mesh(chips, fsdp)
        assert mesh.devices.shape == (count // fsdp, fsdp) and set(mesh.devices.flat) == set(chips)


def test_every_seed_has_the_same_step_and_draws_as_it_always_did():
    class Drawing:
        def init(self, key):
            return State({}, (), ())

        def step(self, state, batch, key):
            return state, {"drawn": jax.random.uniform(key), "rows": len(batch)}

    mesh, texts = make_mesh(jax.devices(), 1), set()
    for seed in (0, 5, 2**32 + 7):
        sharded = Sharded(Drawing(), mesh, seed, {"audio": jax.ShapeDtypeStruct((2, 3), "f")})
        rows = {"audio": np.zeros(sharded.batch_like["audio"].shape, "f")}
        _, metrics = sharded.step(sharded.init(), sharded.put_batch(rows), np.int32(3))
        assert metrics == {
            "drawn": jax.random.uniform(jax.random.fold_in(jax.random.key(seed), 3)),
            "rows": 1,
        }
        texts.add(sharded.trace().lower().as_text())
    assert len(texts) == 1
