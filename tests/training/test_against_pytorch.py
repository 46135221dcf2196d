"""Ten steps of each paper's recipe on a narrow model, beside a PyTorch loop that follows the authors' code.

Both start from the same weights and take the same batches. PyTorch gets our random draws. Dropout is off.
"""

import copy
from unittest import mock

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from toys import require_module

from amt_jax.configs.loading import resolve
from amt_jax.kernels.choice import forms_of
from amt_jax.storage.torch_names import import_variables
from amt_jax.training.build import build, build_batches

torch = require_module("torch")
from torch.nn.functional import binary_cross_entropy, binary_cross_entropy_with_logits, mse_loss  # noqa: E402

from benchmarks.baselines import diffroll, onsets_frames, unet  # noqa: E402
from benchmarks.baselines.common import descend  # noqa: E402

NARROW_UNET = {
    f"{part}model.{key}": x for part in ("", "reconstruction.") for key, x in (("channels", 2), ("units", 4))
}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)
    torch.set_num_threads(1)


def tensor(x):
    return torch.from_numpy(np.array(x, np.float64))


def arrays(module):
    return {name: x.numpy().copy() for name, x in module.state_dict().items()}


def compare(name, overrides, weights, their_step, keys=("loss",), extra=None, rejoin=None):
    """`rejoin` gives PyTorch's weights. With it, each update is compared, and then replaced by theirs."""
    data = {"data.train": "synthetic/smoke", "data.unlabelled": "", "data.frames": 32}
    config = resolve(name, {**data, "batch_size": 2, **overrides})
    pipeline, method = build(config)
    shapes = jax.eval_shape(method.init, jax.random.key(0))
    state = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)  # which is how Adam begins
    state = state._replace(variables=import_variables(weights, pipeline))
    if extra:
        state.extra["params"] = extra
    batches, step, ours, theirs = build_batches(config, pipeline)[0], jax.jit(method.step), [], []
    for number in range(1, 11):
        batch, key = batches(number), jax.random.key(number)
        with forms_of("plain"):
            state, metrics = step(state, batch, key)
        ours.append([float(metrics[name]) for name in keys])
        theirs.append([x.item() for x in their_step({name: tensor(x) for name, x in batch.items()}, key)])
        if rejoin:
            variables = import_variables(rejoin(), pipeline)
            apart = ravel_pytree(variables["params"])[0] - ravel_pytree(state.variables["params"])[0]
            assert np.median(np.abs(apart)) < 0.01 * config.optimizer.learning_rate
            moved = (ravel_pytree(x["batch_stats"])[0] for x in (state.variables, variables))
            np.testing.assert_allclose(*moved, rtol=5e-3, atol=5e-4)  # PyTorch's variance divides by n - 1
            state = state._replace(variables=variables)
    np.testing.assert_allclose(ours, theirs, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("mixing", ["one_pass", "two_passes"])
def test_adversarial_onsets_and_frames(mixing):
    model, judge = onsets_frames.OnsetsFrames(2, 16), onsets_frames.discriminator(2)
    weights, tensors = arrays(model), arrays(judge)
    for layer in (*model.double().modules(), *judge.double().modules()):
        if isinstance(layer, torch.nn.Dropout):
            layer.p = 0
    generator, critic = torch.optim.Adam(model.parameters(), 6e-4), torch.optim.Adam(judge.parameters(), 1e-4)

    def their_step(batch, key):
        rolls = model(batch)
        task = sum(binary_cross_entropy(rolls[name], batch[name]) for name in ("onset", "offset", "frame"))
        task += (batch["onset"] * (rolls["velocity"] - batch["velocity"]) ** 2).sum() / batch["onset"].sum()
        real, fake = (torch.stack([side["onset"], side["frame"]], 1) for side in (batch, rolls))

        def judged(fake, truth, target):
            score = judge(torch.lerp(fake, real, truth[:, None, None, None])).mean((1, 2, 3))
            return binary_cross_entropy_with_logits(score, target)

        mix_key = jax.random.split(key, 4)[1]
        if mixing == "one_pass":
            *for_critic, for_generator = [tensor(jax.random.beta(mix_key, 0.3, 0.3, (2,)))] * 2
        else:
            *for_critic, for_generator = (
                tensor(jax.random.beta(jax.random.fold_in(mix_key, i), a, b, (2,)))
                for i, (a, b) in enumerate([(1.3, 0.3), (0.3, 1.3), (0.3, 1.3)])
            )
        descend(critic, critic_loss := sum(judged(fake.detach(), x, x) for x in for_critic), clip=3)
        fooling = judged(fake, for_generator, 1 - for_generator)
        descend(generator, loss := 100 * task + fooling, clip=3)
        return loss, critic_loss, fooling

    extra = {
        f"conv{i}": {
            "kernel": tensors[f"{3 * i}.weight"].transpose(2, 3, 1, 0),
            "bias": tensors[f"{3 * i}.bias"],
        }
        for i in range(5)
    }
    narrow = {"model.channels": 2, "model.width": 16, "model.dropout": 0.0, "adversarial.channels": 2}
    keys = ("loss", "loss/discriminator", "loss/adversarial")
    with mock.patch("amt_jax.models.discriminator.Dropout", lambda rate, train: lambda x: x):
        compare(
            "onsets_frames_gan", {**narrow, "adversarial.mixing": mixing}, weights, their_step, keys, extra
        )


def three_losses(model, mel, frame):
    first, redrawn, second = model(mel)
    return mse_loss(redrawn, mel) + binary_cross_entropy(first, frame) + binary_cross_entropy(second, frame)


@pytest.mark.slow
def test_reconstruction():
    weights = arrays(model := unet.Network(False, 2, 4))
    optimizer = torch.optim.Adam(model.double().parameters(), 6e-4)

    def their_step(batch, key):
        descend(optimizer, loss := three_losses(model, model.mel(batch["audio"]), batch["frame"]))
        return [loss]

    compare("unet_reconstruction", NARROW_UNET, weights, their_step)


@pytest.mark.slow
def test_reconvat():
    """In float64, the authors' probe step of 1e-6 is well above rounding.

    It makes their eight passes, in their order, so the running statistics are compared too.
    VAT magnifies rounding: with noise of 1e-6 on its input, PyTorch is 1e-3 from itself after ten steps.
    """
    weights = unet.reconvat_names(arrays(model := unet.Network(True, 2, 4)))
    optimizer = torch.optim.Adam(model.double().parameters(), 1e-3)

    def vat(mel, key):
        start = tensor(jax.random.normal(jax.random.fold_in(key, 1), mel.shape))
        return unet.smoothness(model, mel, start, probe_length=1e-6)

    def their_step(batch, key):
        mel, unlabelled = (model.mel(batch[name]) for name in ("audio", "unlabelled"))
        smoothness = vat(unlabelled, jax.random.split(key)[1]) + vat(mel, jax.random.split(key)[0])
        descend(optimizer, loss := three_losses(model, mel, batch["frame"]) + smoothness / 2)
        return [loss]

    def rejoin():
        return unet.reconvat_names(arrays(copy.deepcopy(model).float()))

    compare("reconvat", {**NARROW_UNET, "batch_size": 1}, weights, their_step, rejoin=rejoin)


def test_diffroll():
    """At the paper's rate, ten steps would move the loss by little more than the tolerance."""
    weights = arrays(model := diffroll.Denoiser(8, 2))
    optimizer = torch.optim.Adam(model.double().parameters(), 3e-3)
    model.table, powers = model.table.double(), torch.cumprod(1 - torch.linspace(1e-4, 0.02, 200).double(), 0)

    def their_step(batch, key):
        step_key, noise_key, mask_key = jax.random.split(key, 3)
        clean, step = batch["frame"], tensor(jax.random.randint(step_key, (2,), 0, 200)).long()
        power = powers[step, None, None]
        noisy = power.sqrt() * clean + (1 - power).sqrt() * tensor(jax.random.normal(noise_key, clean.shape))
        masked = tensor(jax.random.bernoulli(mask_key, 0.1, (2,))).bool()[:, None, None]
        mel = model.mel(batch["audio"]).masked_fill(masked, -1)
        descend(optimizer, loss := mse_loss(model(noisy, step, mel), clean))
        return [loss]

    narrow = {"model.channels": 8, "model.depth": 2, "optimizer.learning_rate": 3e-3}
    compare("diffroll", narrow, weights, their_step)
