"""The variant with an onset head and the baselines, against the layers that ReconVAT's code declares."""

import jax
import numpy as np
import pytest

from amt_jax.kernels.choice import forms_of
from amt_jax.models.invariant_mel import InvariantOnMel
from amt_jax.models.onsets_frames import OnsetsFrames
from amt_jax.models.pipeline import count_parameters
from amt_jax.models.unet import UNet, UNetWithOnsets

KEY = jax.random.key(0)
MEL = np.zeros((1, 16, 229), "f")


def size(model, *inputs):
    return count_parameters(jax.eval_shape(lambda: model.init(KEY, *inputs)))


def dense(inputs, outputs):
    return (inputs + 1) * outputs


def lstm(inputs):
    return 2 * 4 * 384 * (inputs + 384 + 2)


def random_weights(model, *inputs):
    rng, shapes = np.random.default_rng(0), jax.eval_shape(lambda: model.init(KEY, *inputs))
    return jax.tree.map(lambda x: rng.normal(0, 0.2, x.shape).astype("f"), shapes)


def test_the_onset_variant_has_the_layers_that_the_authors_run():
    second_channel, attention = dense(9 * 8, 1), 768 * (3 * 176 + 31)
    added = second_channel + 2 * dense(229, 88) + attention + dense(768, 88)
    assert size(UNetWithOnsets(88), MEL, False) == size(UNet(16, False), MEL) + added


def test_their_onsets_and_frames_has_two_stacks():
    convolutions = dense(9, 48) + dense(9 * 48, 48) + dense(9 * 48, 96) + 2 * (48 + 48 + 96)
    stack, model = convolutions + dense(96 * 57, 768), OnsetsFrames(88, offset_and_velocity=False)
    assert size(model, MEL, False) == 2 * stack + lstm(768) + lstm(176) + 3 * dense(768, 88)
    outputs, _ = jax.eval_shape(lambda: model.init_with_output(KEY, MEL, False))
    assert outputs.keys() == model.heads.keys() == {"onset", "frame"}


def test_their_thickstun_network_is_the_direct_sums_over_each_window():
    wanted = dense(128, 128) + dense(25 * 128, 4_096) + 51 * 4_096 * 88
    assert size(InvariantOnMel(88), MEL, False) == wanted

    model, features = InvariantOnMel(5, 3, 4), np.random.default_rng(1).random((1, 20, 133), "f")
    variables = random_weights(model, features, False)
    two, three, output = (variables["params"][name] for name in ("layer2", "layer3", "output"))
    padded, found = np.pad(features[0], ((12, 12), (0, 0))), model.apply(variables, features, False)["frame"]
    for frame in range(20):
        spans = np.stack([padded[frame : frame + 25, first : first + 128] for first in (0, 2, 4)])
        x = np.maximum(spans @ two["kernel"] + two["bias"], 0)
        x = np.maximum(np.einsum("ptc,tcf->pf", x, three["kernel"][:, 0]) + three["bias"], 0)
        np.testing.assert_allclose(found[0, frame], x.ravel() @ output["kernel"], atol=1e-5)


@pytest.mark.slow
def test_a_tpus_form_of_the_u_net_gives_both_channels():
    model, x = UNet(2, True, outputs=2), np.random.default_rng(1).random((1, 16, 21), "f")
    variables = random_weights(model, x)

    def channels(forms):
        with forms_of(forms):
            run = jax.jit(lambda: model.apply(variables, x, method="every_channel", mutable=True)[0])
            return run()

    plain = channels("plain")
    assert plain.shape == (1, 16, 21, 2) and channels("tpu") == pytest.approx(np.asarray(plain), abs=1e-4)
