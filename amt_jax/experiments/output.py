"""Writes a finished table: its text, figures, scores, and a record of what made it."""

import io
import json
import platform
import textwrap
from importlib import metadata

import jax
from etils import epath
from matplotlib.figure import Figure as Canvas

from amt_jax.experiments import charts, pictures
from amt_jax.experiments.formats import FORMATS, markdown
from amt_jax.experiments.jobs import Setting
from amt_jax.experiments.results import Findings, Result, scored_config
from amt_jax.experiments.summary import summarise
from amt_jax.experiments.table import Table
from amt_jax.host.buckets import anywhere
from amt_jax.host.files import OutputPolicy, write_bytes, write_text
from amt_jax.storage.stored import read_config
from amt_jax.storage.workdir import trained_by

_FORMAT_VERSION = 1
_RECORD, _OWN_RECORD = "record.json", r'\{\s*"format_version": \d+,\s*"title": '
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


def check_outputs(table: Table, setting: Setting, overwrite: bool) -> None:
    """Refuses to replace files that no table wrote. A table's are beside a record, or copies of those."""
    policy, workdir = OutputPolicy(overwrite=overwrite), anywhere(setting.workdir)
    policy.require((folder := _folder(table, setting)) / _RECORD, own=_OWN_RECORD)
    if not (folder / _RECORD).exists():
        policy.require(*(folder / name for name in (*FORMATS, *(f"{x.name}.png" for x in table.figures))))
    for name in FORMATS:
        texts = (path.read_bytes() for path in workdir.glob(f"*/{name}") if (path.parent / _RECORD).exists())
        if not ((workdir / name).exists() and (workdir / name).read_bytes() in texts):
            policy.require(workdir / name)


def write_table(table: Table, setting: Setting, findings: Findings) -> str:
    """All goes into the table's own folder, and its text also into the workdir. Returns the Markdown."""
    summary, workdir = summarise(table, setting, findings), anywhere(setting.workdir)
    folder, results = _folder(table, setting), findings.results
    record = {
        "format_version": _FORMAT_VERSION,
        "title": summary.title,
        "versions": {
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in _PACKAGES},
        },
        "devices": f"{jax.device_count()} x {jax.devices()[0].device_kind}",
        "split": setting.split,
        "rows": {label: list(map(_record, seeds)) for label, seeds in results.items()},
        "failed": findings.failed,
        "candidates": {label: list(map(_record, seeds)) for label, seeds in findings.candidates.items()},
        "chosen": findings.chosen,
    }
    write_text(folder / _RECORD, json.dumps(record, indent=1) + "\n")
    for name, render in FORMATS.items():
        for place in (folder, workdir):
            write_text(place / name, render(summary))
    for figure in table.figures:
        if {
            *figure.rows,
            *(row for line in figure.curves.values() for row in line.values()),
        } - results.keys():
            (folder / f"{figure.name}.png").unlink(
                missing_ok=True
            )  # an earlier one would pass for this table's
            continue
        canvas, picture = Canvas(figsize=(11, 6), layout="constrained"), io.BytesIO()
        canvas.suptitle(textwrap.fill(summary.title, 120), fontsize="medium", parse_math=False)
        _DRAWERS[figure.kind](canvas, figure, results)
        canvas.savefig(picture, format="png", dpi=130)
        write_bytes(folder / f"{figure.name}.png", picture.getvalue())
    return markdown(summary)


def _folder(table: Table, setting: Setting) -> epath.Path:
    return anywhere(setting.workdir) / (
        table.name if setting.split == "test" else f"{table.name}@{setting.split}"
    )


def _record(result: Result) -> dict[str, object]:
    row, job = result.row, result.job
    origin: dict[str, object] = {"run": None, "notes": row.notes}
    if job:
        origin = {"run": job.name, "checkpoint": result.checkpoint, "trained_by": trained_by(job.workdir)}
    elif row.model:
        origin = {"run": None, "model": row.model}
    return {
        **origin,
        "config": scored_config(read_config(result.workdir), row, job) if result.workdir else None,
        "data": result.fingerprints,
        "scored_by": result.scored_by,
        "scores": result.report.to_json(),
    }
