"""The reconstruction paper's CQT baseline on MAPS, as a table of its own. `first_run.py` reproduces it."""

from dataclasses import replace

from amt_jax.experiments.table import tables

NAME = "reconstruction-cqt-baseline"

_whole = tables()["reconstruction-maps"]
(_row,) = (row for row in _whole.rows if row.label == "CQT baseline")
# The last weights are scored, so validation chooses nothing, and can be rare.
RUN = replace(_row.run, overrides={**_row.run.overrides, "eval_every": 2_000})
TABLES = [replace(_whole, name=NAME, rows=[replace(_row, run=RUN)], figures=(), costs=True)]
