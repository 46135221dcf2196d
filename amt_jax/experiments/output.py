"""Writes a finished table: its text, figures, scores, and a record of what made it."""

import io
import json
import platform
import textwrap
from importlib import metadata

import jax
from matplotlib.figure import Figure as Canvas

from amt_jax.experiments import charts, pictures
from amt_jax.experiments.formats import FORMATS, markdown
from amt_jax.experiments.jobs import Setting
from amt_jax.experiments.running import Result, Results
from amt_jax.experiments.summary import summarise
from amt_jax.experiments.table import Table
from amt_jax.host.buckets import anywhere
from amt_jax.host.files import write_bytes, write_text
from amt_jax.storage.stored import read_config
from amt_jax.storage.workdir import trained_by

_FORMAT_VERSION = 1
_PACKAGES = (
    "amt-jax",
    "jax",
    "jaxlib",
    "flax",
    "optax",
    "mir_eval",
    "librosa",
    "tensorflow-datasets",
    "numpy",
)
_DRAWERS = {
    "gains": charts.gains,
    "learning": charts.learning,
    "curves": charts.curves,
    "posteriors": pictures.posteriors,
    "activations": pictures.activations,
    "features": pictures.features,
}


def write_table(table: Table, setting: Setting, results: Results) -> str:
    """All goes into the table's own folder, and its text also into the workdir. Returns the Markdown."""
    summary, workdir = summarise(table, setting, results), anywhere(setting.workdir)
    folder = workdir / table.name
    for name, render in FORMATS.items():
        for place in (workdir, folder):
            write_text(place / name, render(summary))
    record = {
        "format_version": _FORMAT_VERSION,
        "title": summary.title,
        "versions": {
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in _PACKAGES},
        },
        "devices": f"{jax.device_count()} x {jax.devices()[0].device_kind}",
        "rows": {label: [_record(result) for result in seeds] for label, seeds in results.items()},
    }
    write_text(folder / "record.json", json.dumps(record, indent=1) + "\n")
    for figure in table.figures:
        canvas, picture = Canvas(figsize=(11, 6), layout="constrained"), io.BytesIO()
        canvas.suptitle(textwrap.fill(summary.title, 120), fontsize="medium", parse_math=False)
        _DRAWERS[figure.kind](canvas, figure, results)
        canvas.savefig(picture, format="png", dpi=130)
        write_bytes(folder / f"{figure.name}.png", picture.getvalue())
    return markdown(summary)


def _record(result: Result) -> dict[str, object]:
    row, job = result.row, result.job
    origin: dict[str, object] = {"run": None, "notes": row.notes}
    if job:
        origin = {"run": job.name, "checkpoint": result.checkpoint, "trained_by": trained_by(job.workdir)}
    elif row.model:
        origin = {"run": None, "model": row.model}
    return {
        **origin,
        "config": read_config(result.workdir) if result.workdir else None,
        "data": result.fingerprints,
        "scored_by": result.scored_by,
        "scores": result.report.to_json(),
    }
