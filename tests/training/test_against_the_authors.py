"""Twelve steps of each `paper` recipe, at full size, beside the same steps of its authors' own code.

As in their runs, dropout is off, the weights are seeded, and the crops and the random draws are theirs. The
tolerances are those of the reference's README. Each model is compiled once for all its runs.
"""

import contextlib
import dataclasses
import functools
import json
import math
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import soundfile
from reference_files import reference_outputs, reference_tensors

from amt_jax import read_notes
from amt_jax.codecs.rolls import to_rolls
from amt_jax.configs.loading import resolve
from amt_jax.kernels.choice import forms_of
from amt_jax.methods import vat
from amt_jax.storage.torch_names import import_variables
from amt_jax.training.build import build
from amt_jax.training.optimizers import Optimizer
from amt_jax.training.sharding import HASTY

KEY = jax.random.key(0)
RECIPES = {
    "onsets_frames": ("onsets_frames", {"model.dropout": 0.0}),
    "unet_baseline_cqt": ("unet_reconstruction", {"frontend.name": "cqt", "reconstruction.enabled": False}),
    "unet_reconstruction_cqt": ("unet_reconstruction", {"frontend.name": "cqt"}),
    "reconvat": ("reconvat", {}),
    "diffroll": ("diffroll", {}),
}
HELD = {"losses": 1e-4, "gradient_norm": 3e-3, "update_norm": 1e-3}


class Reference:
    """The authors' record of one model's training, and our learner for it."""

    def __init__(self, shared, name):
        self.shared, self.name = shared, name
        self.record = json.loads((shared / f"reference/{name}-training.json").read_text())
        self.pipeline, self.learner = self.built()

    def built(self, overrides=None):
        recipe, departures = RECIPES[self.name]
        return build(resolve(recipe, departures | (overrides or {})))

    @functools.cached_property
    def tensors(self):
        tensors = reference_tensors(self.shared, self.record["weights"].removesuffix(".json"))
        unused = () if self.pipeline.reconstructor else ("Unet2_", "lstm2", "linear2")
        return {name: x for name, x in tensors.items() if not name.startswith(unused)}

    @functools.cached_property
    def seeded(self):
        return import_variables(self.tensors, self.pipeline)

    @functools.cached_property
    def _numbers(self):
        """In each of our arrays, the numbers of their tensors: one, or one for each direction of an LSTM."""
        numbered = {name: np.broadcast_to(i, x.shape) for i, (name, x) in enumerate(self.tensors.items())}
        ends = jax.tree.map(lambda x: x.ravel()[[0, -1]], import_variables(numbered, self.pipeline))
        return jax.tree.map(lambda x: np.array([*dict.fromkeys(x)], int), ends)

    def by_their_names(self, collection, tree):
        names = list(self.tensors)
        return {
            names[number]: part
            for numbers, x in zip(*map(jax.tree.leaves, (self._numbers[collection], tree)), strict=True)
            for number, part in zip(numbers, np.reshape(x, (len(numbers), -1)), strict=True)
        }

    def crop(self, recording, first_sample, rms, onsets, active):
        maps, frames = self.shared / "data/maps", self.record["frames"]
        audio = soundfile.read(maps / f"audio/{recording}.ogg", first_sample + 512 * frames, dtype="float32")[
            0
        ]
        notes, audio = read_notes(maps / f"tsv/{recording}.tsv"), audio[first_sample:]
        rolls = to_rolls(notes, self.pipeline.grid, frames, first_sample / 16_000)
        assert np.sqrt(np.mean(audio**2)) == pytest.approx(rms, rel=1e-4)
        assert (rolls["onset"].sum(), rolls["frame"].sum()) == (onsets, active)
        return {"audio": audio, **rolls}

    def batch(self, entry):
        crops = [self.crop(**crop) for crop in entry["crops"]]
        batch = {name: np.stack([crop[name] for crop in crops]) for name in crops[0]}
        batch |= {f"has_{name}": np.ones(len(crops), bool) for name in batch}
        random = np.random.RandomState(entry.get("seed", 0))
        if "unlabelled" in entry:
            batch["unlabelled"] = np.stack([self.crop(**crop)["audio"] for crop in entry["unlabelled"]])
            batch["draws"] = {"normal": [random.standard_normal((n, 64, 229)).astype("f") for n in (2, 1)]}
        elif "masked" in entry:
            step, noise = random.randint(0, 200, 2), random.standard_normal((2, 64, 88)).astype("f")
            batch["draws"] = {"randint": [step], "normal": [noise], "bernoulli": [np.array(entry["masked"])]}
        return batch

    @functools.cached_property
    def batches(self):
        return [self.batch(entry) for entry in self.record["batches"]]

    def check_steps(self, run, step, tolerances, count=12):
        """Returns the last state. `tolerances` are by metric, with `losses` for all the others."""
        shapes = jax.eval_shape(self.learner.init, KEY)
        state = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)  # which is how Adam begins
        state, logged = state._replace(variables=self.seeded), []
        for batch in self.batches[:count]:
            state, metrics = step(state, batch)
            if run == "trained" and not logged:
                self._check_first_gradient(state)
            if run.startswith("held"):
                params = self.seeded["params"]
                moves = jax.tree.map(
                    lambda new, old: np.ravel(new) - old.ravel(), state.variables["params"], params
                )
                metrics["update_norm"] = np.linalg.norm(np.hstack(jax.tree.leaves(moves), dtype=float))
                state = state._replace(variables={**state.variables, "params": params})
            logged.append(metrics)
        ours = jax.tree.map(lambda *x: np.array(x), *logged)
        theirs = {name: values[:count] for name, values in self.record["runs"][run]["steps"].items()}
        assert_within(f"{self.name}, {run}", ours, theirs, tolerances)
        return state

    def _check_first_gradient(self, state):
        """After one step, Adam's first moment is a tenth of the gradient."""
        moments = self.by_their_names("params", optax.tree.get(state.optimizer, "mu"))
        theirs = self.record["first_gradient"]
        assert moments.keys() == theirs.keys()
        errors = [
            abs(10 * np.linalg.norm(moments[name]) / norm - 1)
            for name, norm in theirs.items()
            if norm >= 1e-4 * max(theirs.values())
        ]
        print(f"{self.name}, first gradient: {max(errors):.1e}, median {np.median(errors):.1e}")
        assert np.max(errors) < 0.1 and np.median(errors) < 5e-3

    @functools.cached_property
    def _evaluate(self):
        loss = self.built({"vat.enabled": False})[1].loss

        def evaluate(variables, batch):
            without_a_key = mock.patch("amt_jax.methods.supervised.dropout_keys", return_value=[None])
            with without_a_key, forms_of("plain"):
                return loss(variables, batch, KEY)[1].metrics

        return jax.jit(evaluate)

    def check_evaluation(self, run, state, tolerances):
        ours = self._evaluate(state.variables, self.batch(self.record["evaluation_batch"]))
        assert_within(f"{self.name}, after {run}", ours, self.record["runs"][run]["evaluation"], tolerances)

    def check_running_statistics(self, state):
        theirs = reference_outputs(self.shared, f"{self.name}-training")
        ours = self.by_their_names("batch_stats", state.variables["batch_stats"])
        assert ours.keys() == {name for name in theirs if "running" in name}
        errors = [np.linalg.norm(x - theirs[name]) / np.linalg.norm(theirs[name]) for name, x in ours.items()]
        print(f"{self.name}, running statistics: {max(errors):.1e}")
        assert np.max(errors) < 2e-2


def assert_within(title, ours, theirs, tolerances):
    errors = {
        name: np.abs(np.divide(ours.get(f"loss/{name}", ours.get(name)), x) - 1).max()
        for name, x in theirs.items()
    }
    print(title, ", ".join(f"{name} {error:.1e}" for name, error in errors.items()), sep=": ")
    assert not {name: x for name, x in errors.items() if not x <= tolerances.get(name, tolerances["losses"])}


def their_step(learner, state, batch, forms="plain"):
    with contextlib.ExitStack() as patches, forms_of(forms):
        for function, draws in batch.get("draws", {}).items():
            patches.enter_context(mock.patch.object(jax.random, function, side_effect=draws))
        return learner.step(state, batch, KEY)


@pytest.mark.slow
def test_onsets_and_frames(shared):
    """Their code clips after the update, which does nothing. The recipe clips before it."""
    reference = Reference(shared, "onsets_frames")
    shipped, unclipped = reference.learner, reference.built({"optimizer.clip_norm": 0.0})[1]

    @jax.jit
    def step(clips, state, batch):
        update = functools.partial(jax.lax.cond, clips, shipped.optimizer.update, unclipped.optimizer.update)
        learner = dataclasses.replace(shipped, optimizer=shipped.optimizer._replace(update=update))
        return their_step(learner, state, batch, "cpu")

    tolerances = {"losses": 3e-3, "velocity": 5e-2, "gradient_norm": 0.1}
    for run in ("trained", "clipped"):
        state = reference.check_steps(run, functools.partial(step, run == "clipped"), tolerances)
        reference.check_evaluation(run, state, tolerances)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "losses", "gradient_norm", "evaluation"),
    [
        ("unet_baseline_cqt", 3e-3, 1e-2, 2e-2),
        ("unet_reconstruction_cqt", 0.1, 3e-2, 5e-2),
    ],
)
def test_the_unets(shared, name, losses, gradient_norm, evaluation):
    reference = Reference(shared, name)
    step = jax.jit(functools.partial(their_step, reference.learner))
    held = reference.check_steps("held", step, HELD)
    reference.check_evaluation("held", held, {"losses": 1e-3})
    reference.check_running_statistics(held)
    trained = reference.check_steps("trained", step, {"losses": losses, "gradient_norm": gradient_norm})
    reference.check_evaluation("trained", trained, {"losses": evaluation})


@pytest.mark.slow
def test_reconvat(shared):
    reference, directions = Reference(shared, "reconvat"), []
    theirs = reference_outputs(shared, "reconvat-training")

    @jax.jit
    def step(plain, state, batch):
        def watched(logits, features, start, probe, real=vat.adversarial_direction):
            found = real(logits, features, start, lambda x: jnp.where(plain, x, probe(x)))
            jax.debug.callback(lambda x: directions.append(np.array(x)), found[0][-1])  # the labelled crop's
            return found

        with mock.patch.object(vat, "adversarial_direction", watched):
            return their_step(reference.learner, state, batch)

    for suffix, tolerance, least in (("", 3e-3, 0.998), ("_plain_probe", 5e-4, 0.9999)):
        directions.clear()
        tolerances = HELD | {"vat_labelled": tolerance, "vat_unlabelled": tolerance}
        held = reference.check_steps(f"held{suffix}", functools.partial(step, bool(suffix)), tolerances)
        cosine = (directions[0] * theirs[f"direction{suffix}"]).sum(axis=-1).mean()
        print(f"cosine to direction{suffix}: {cosine:.6f}")
        assert cosine > least
        reference.check_evaluation(f"held{suffix}", held, {"losses": 1e-3})
        if not suffix:
            reference.check_running_statistics(held)
    # After two steps their own runs drift apart, and no bound is given for the gradient.
    tolerances = {"losses": 1e-2, "gradient_norm": math.inf}
    reference.check_steps("trained", functools.partial(step, False), tolerances, count=2)


@pytest.mark.slow
def test_diffroll(shared):
    reference, tolerances = Reference(shared, "diffroll"), {"losses": 1e-4}
    step = jax.jit(functools.partial(their_step, reference.learner, forms="cpu"))
    state = reference.check_steps("trained", step, tolerances)
    # It has neither dropout nor batch norm, so one more step logs the loss of evaluation.
    _, ours = step(state, reference.batch(reference.record["evaluation_batch"]))
    assert_within(
        "diffroll, after trained", ours, reference.record["runs"]["trained"]["evaluation"], tolerances
    )


@pytest.mark.parametrize("name", RECIPES)
def test_the_learning_rate(shared, name):
    config = resolve(*RECIPES[name])
    rate = Optimizer(**config.optimizer).schedule(config.steps)
    for step, theirs in Reference(shared, name).record["learning_rate"].items():
        assert rate(int(step) - 1) == pytest.approx(theirs, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in RECIPES if name != "unet_baseline_cqt"])  # half of another
def test_the_initial_weights(shared, name):
    reference = Reference(shared, name)
    fresh = jax.jit(reference.pipeline.init, compiler_options=HASTY)(jax.random.key(0, impl="unsafe_rbg"))
    ours, theirs = reference.by_their_names("params", fresh["params"]), reference.record["initial_weights"]
    assert ours.keys() == theirs.keys()
    for tensor, (mean, deviation, lowest, highest) in theirs.items():
        x, reach = ours[tensor], max(-lowest, highest)
        if x.size > 1 and not deviation:
            assert (x == mean).all(), tensor
        elif x.size >= 1_000:
            assert x.std() == pytest.approx(deviation, rel=0.1) and abs(x.mean() - mean) < 0.2 * deviation, (
                tensor
            )
            assert np.abs(x).max() == pytest.approx(reach, rel=0.3), tensor  # which tells uniform from normal
        elif x.size >= 16:
            assert np.abs(x).max() == pytest.approx(reach, rel=0.35), tensor
