"""Figures drawn from a table's models: what they make of the test recordings, and their filters."""

import dataclasses
import functools

import jax
import librosa.display
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from amt_jax.audio.decode import resample
from amt_jax.audio.frontends.regions import REGION, REGIONS, WINDOW, Regions
from amt_jax.codecs.rolls import to_rolls
from amt_jax.evaluation.evaluate import analyse
from amt_jax.experiments.running import Result, Results
from amt_jax.experiments.table import Figure
from amt_jax.inference.api import transcriber_of
from amt_jax.models.pipeline import Pipeline
from amt_jax.storage.stored import StoredModel

_EXAMPLES = 3
_SECONDS = 12.0
_TONES = np.geomspace(50, 6_000, 512, endpoint=False)  # in hertz: those of Thickstun's log filterbank
_DECIBELS = 30  # shown below a filter's peak


def posteriors(canvas: Canvas, figure: Figure, results: Results) -> None:
    """The spectrogram, each row's frame activations and the truth, for the start of a few recordings."""
    first = results[figure.rows[0]][0]
    recordings, model = first.test_set.recordings[:_EXAMPLES], first.model()
    grid = canvas.subplots(len(figure.rows) + 2, len(recordings), squeeze=False, sharex=True)
    for line, label in zip(grid[1:], figure.rows, strict=False):
        transcriber = transcriber_of(results[label][0].model())
        for axes, recording in zip(line, recordings, strict=True):
            _show(
                axes,
                analyse(transcriber, first.test_set, recording, end=_SECONDS).rolls["frame"],
                model.pipeline,
                label,
            )
    for column, recording in enumerate(recordings):
        features = _features(model, first, column)[0]
        _show(grid[0, column], features, model.pipeline, "Spectrogram", "magma")
        truth = to_rolls(recording.notes(), model.pipeline.grid, len(features))["frame"]
        _show(grid[-1, column], truth, model.pipeline, "Truth")


def activations(canvas: Canvas, figure: Figure, results: Results) -> None:
    axes, edges = canvas.subplots(), np.linspace(0, 1, 51)
    for label in figure.rows:
        result = results[label][0]
        run = functools.partial(analyse, transcriber_of(result.model()), result.test_set)
        counts = sum(np.histogram(run(each).rolls["frame"], edges)[0] for each in result.test_set.recordings)
        axes.stairs(counts / np.sum(counts), edges, label=label)
    axes.set(xlabel="Frame activation", ylabel="Share of cells", yscale="log")
    axes.legend()


def features(canvas: Canvas, figure: Figure, results: Results) -> None:
    """What the rows' first layers give. Where that is no spectrogram, their filters stand for it."""
    frontend = results[figure.rows[0]][0].model().pipeline.frontend
    (_filters if isinstance(frontend, Regions) else _spectrograms)(canvas, figure, results)


def filter_responses(model: StoredModel) -> Float[np.ndarray, "tone filter"]:
    """The power that each of layer one's filters passes of each tone, in decibels from its own peak."""
    frontend = model.pipeline.frontend
    assert isinstance(frontend, Regions)
    phases = 2 * np.pi * np.outer(_TONES, np.arange(WINDOW)) / frontend.sample_rate
    if frontend.filters == "learned":
        kernel = np.asarray(model.variables["params"]["transcriber"]["filterbank"]["kernel"])
        power = np.abs(np.exp(1j * phases[:, :REGION]) @ kernel) ** 2
    else:
        filtered = jax.jit(dataclasses.replace(frontend, compress=False))(np.cos(phases).astype("f"))
        power = np.asarray(filtered[:, 0, REGIONS // 2])
    return 10 * np.log10(np.maximum(power / power.max(axis=0), 10 ** (-_DECIBELS / 10)))


def _filters(canvas: Canvas, figure: Figure, results: Results) -> None:
    """Each row's filters, in the order in which layer two reads them."""
    (panels,) = canvas.subplots(1, len(figure.rows), squeeze=False, sharey=True)
    for axes, label in zip(panels, figure.rows, strict=True):
        levels = filter_responses(results[label][0].model())
        mesh = axes.pcolormesh(np.arange(levels.shape[1]), _TONES, levels, cmap="magma", vmin=-_DECIBELS)
        axes.set_title(label, fontsize="small", parse_math=False)
        axes.set(xlabel="Filter", yscale="log")
    panels[0].set_ylabel("Frequency (Hz)")
    canvas.colorbar(mesh, ax=panels, label="Response (dB from the filter's peak)")


def _spectrograms(canvas: Canvas, figure: Figure, results: Results) -> None:
    """For each row: the spectrogram, what the first U-net makes of it, and any reconstruction."""
    for line, label in zip(canvas.subplots(len(figure.rows), 3, squeeze=False), figure.rows, strict=True):
        model = results[label][0].model()
        spectrogram = _features(model, results[label][0], 0)
        apply = functools.partial(model.pipeline.module.apply, train=False, mutable=["intermediates"])
        passes, kept = jax.jit(apply)(model.variables, spectrogram)
        inner = jax.nn.sigmoid(kept["intermediates"]["transcriber"]["learned_spectrogram"][0])
        panels = {label: spectrogram, "U-net 1": inner, "Reconstruction": passes.reconstruction}
        for axes, (title, panel) in zip(line, panels.items(), strict=True):
            if panel is None:
                axes.remove()
            else:
                _show(axes, panel[0], model.pipeline, title, "magma")


def _features(model: StoredModel, result: Result, number: int) -> Float[np.ndarray, "1 time bin"]:
    frontend, rate = model.pipeline.frontend, result.test_set.sample_rate
    audio = resample(
        result.test_set.recordings[number].audio(0, int(_SECONDS * rate)), rate, frontend.sample_rate
    )
    return np.asarray(jax.jit(frontend)(audio[None]))


def _show(
    axes: Axes, values: Float[np.ndarray, "time bin"], pipeline: Pipeline, title: str, colours: str = "gray_r"
) -> None:
    timing = {"sr": pipeline.frontend.sample_rate, "hop_length": pipeline.frontend.hop_length}
    limits = {"vmin": 0, "vmax": 1} if colours == "gray_r" else {}
    librosa.display.specshow(np.asarray(values).T, x_axis="s", ax=axes, cmap=colours, **timing, **limits)  # type: ignore[arg-type]
    axes.set_title(title, fontsize="small", parse_math=False)
    axes.set_xlabel("")
