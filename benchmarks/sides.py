"""A system's training step and inference in each framework. Each side lives in a process of its own."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]

FRAMES, WINDOWS = 640, 150


def inputs(name: str, task: str) -> Arrays:
    """Batch 2 of 640 frames. Thickstun's network trains on 150 windows, and transcribes 150 in a row."""
    size, frames, pitches, samples = 2, FRAMES, 88, FRAMES * 512
    if name == "invariant":
        size, frames = (WINDOWS, 1) if task == "training" else (1, WINDOWS)
        pitches, samples = 128, 16_384 + (frames - 1) * 512
    rng, shape = np.random.default_rng(0), (size, frames, pitches)
    return {
        **{key: rng.normal(0, 0.1, (size, samples)).astype("f") for key in ("audio", "unlabelled")},
        **{key: (rng.random(shape) < 0.05).astype("f") for key in ("onset", "offset", "frame", "velocity")},
        "dataset": np.zeros(size, np.int32),
        "noise": rng.standard_normal(shape, "f"),
        **{f"has_{key}": np.ones(size, bool) for key in ("audio", "onset", "offset", "frame", "velocity")},
    }


class Torch:
    def __init__(self, name: str) -> None:
        import torch

        from benchmarks.baselines import BASELINES

        torch.manual_seed(0)
        self._name, self._baseline = name, BASELINES[name]()

    def weights(self) -> Arrays:
        from benchmarks.baselines.unet import reconvat_names

        tensors = {key: tensor.numpy() for key, tensor in self._baseline.model.state_dict().items()}
        return reconvat_names(tensors) if self._name == "reconvat" else tensors

    def prepare(self, task: str) -> float:
        import torch

        batch = {key: torch.from_numpy(array) for key, array in inputs(self._name, task).items()}
        self._baseline.model.train(task == "training")
        infer = torch.inference_mode()(lambda: self._baseline.transcribe(batch).numpy())
        self.run = (lambda: self._baseline.train_step(batch)) if task == "training" else infer
        return 0.0


class Jax:
    def __init__(self, name: str, dtype: str, weights: Arrays) -> None:
        from amt_jax.host.allocator import tune_allocator

        tune_allocator()
        from amt_jax.configs.loading import resolve
        from amt_jax.training.build import build

        size = len(inputs(name, "training")["audio"])
        changes = {"dtype": dtype, "batch_size": size, "data.resident": False}  # both sides take floats
        self._name, self._config = name, resolve(name, changes)
        self._pipeline, self._method = build(self._config)
        self._variables = _imported(name, self._pipeline, weights)

    def prepare(self, task: str) -> float:
        """Returns the seconds that tracing and compiling took."""
        import jax

        from amt_jax.training.build import build_sharded

        batch = inputs(self._name, task)
        if task == "inference" and self._name != "diffroll":
            self.run = self._transcribing(batch["audio"])
            return timed(self.run)[1] - timed(self.run)[1]
        if task == "inference":
            arguments = jax.device_put((self._variables, batch))
            infer, seconds = timed(lambda: jax.jit(self._sample).lower(*arguments).compile())
            self.run = lambda: jax.device_get(infer(*arguments))["frame"]
            return seconds
        sharded = build_sharded(self._config, self._pipeline, self._method, jax.devices())
        state, batch = sharded.init(), sharded.put_batch(batch)
        step, seconds = timed(sharded.compile)

        def train() -> None:
            nonlocal state
            state, _ = jax.block_until_ready(step(state, batch, np.int32(1)))

        self.run = train
        return seconds

    def _transcribing(self, audio: np.ndarray) -> Callable[[], np.ndarray]:
        """As `transcribe` runs chunks."""
        from amt_jax.codecs.chunks import Chunk
        from amt_jax.inference.runner import ChunkRunner

        network = ChunkRunner(self._pipeline, self._variables, None)
        chunks = [(None, Chunk(row, 0, 0)) for row in audio]
        return lambda: np.stack([rolls["frame"] for *_, rolls in network(iter(chunks))])

    def _sample(self, variables: Any, batch: Arrays) -> Any:
        from amt_jax.methods.sampling import Sampler, guided_denoiser

        denoiser = guided_denoiser(self._pipeline, variables, self._pipeline.features(batch["audio"]), 0.5)
        return {"frame": Sampler("ddim", 2).run(denoiser, lambda step: batch["noise"])[0]}


def _imported(name: str, pipeline: Any, weights: Arrays) -> Any:
    from amt_jax.storage.torch_names import import_variables

    if name == "invariant":
        kernels = {
            "layer2": weights["layer2.weight"][:, 0, 0].T,
            "layer3": weights["layer3.weight"][..., 0].T.reshape(-1, 256),
            "output": weights["output.weight"].T,
        }
        return {"params": {"transcriber": {layer: {"kernel": x} for layer, x in kernels.items()}}}
    return import_variables(weights, pipeline)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start
