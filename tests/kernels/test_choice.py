import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AbstractMesh, Mesh

from amt_jax.kernels.choice import by_platform


def chosen(x):
    return by_platform(x, plain=jnp.tanh, cpu=jnp.sin, tpu=jnp.cos)


def chosen_for_gpus(x):
    return by_platform(x, plain=jnp.sin, gpu=jnp.tanh, tpu=jnp.cos)


@pytest.mark.parametrize("chosen", [chosen, chosen_for_gpus])
@pytest.mark.parametrize(("kind", "form"), [("cpu", "sin"), ("TPU v5 lite", "cos"), ("NVIDIA H100", "tanh")])
def test_under_a_mesh_only_the_form_of_its_devices_is_traced(kind, form, chosen):
    device = Mesh(np.array(jax.devices()), "all").abstract_mesh.abstract_device
    mesh = AbstractMesh((1,), ("all",), abstract_device=dataclasses.replace(device, device_kind=kind))
    with jax.sharding.use_abstract_mesh(mesh):
        assert [x.primitive.name for x in jax.make_jaxpr(chosen)(1.0).eqns] == [form]


@pytest.mark.parametrize("chosen", [chosen, chosen_for_gpus])
@pytest.mark.parametrize(("platform", "form"), [("cpu", "sine"), ("tpu", "cosine"), ("cuda", "tanh")])
def test_without_a_mesh_the_platform_compiled_for_picks(platform, form, chosen):
    text = jax.jit(chosen).trace(1.0).lower(lowering_platforms=(platform,)).as_text()
    assert [name for name in ("sine", "cosine", "tanh") if f"stablehlo.{name}" in text] == [form]
