import dataclasses
import itertools
import math

import pytest

from amt_jax.training.sharding import make_mesh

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
