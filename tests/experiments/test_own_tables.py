import json
from pathlib import Path

import pytest

from amt_jax.data.datasets import open_dataset
from amt_jax.experiments import running
from amt_jax.host import code

TABLE = """
from amt_jax.research import Row, Run, Table
TABLES = [Table("mine", rows=[{}])]
"""
ROWS = 'Row("Tool", notes="tool"), Row("Light", model="light"), Row("Mine", Run("own.py", {"steps": 2}))'
REPRODUCE = ("reproduce", "study/table.py", "--workdir=tables", "--one-at-a-time")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch, own_components):
    monkeypatch.chdir(tmp_path)
    for recording in open_dataset("synthetic/smoke", "test").recordings:
        recording.notes().save(f"study/tool/{recording.name}.mid")
    own = "config = load('invariant:smoke'); config.mesh.fsdp = 2; return config"
    Path("study/own.py").write_text(f"from amt_jax.configs import load\ndef get_config(): {own}")
    Path("study/table.py").write_text(TABLE.format(ROWS))


def test_trained_stored_and_foreign_rows_are_compared_and_nothing_goes_stale(cli, monkeypatch):
    status, out, _ = cli(*REPRODUCE)
    assert status == 0 and "NOT A REPRODUCTION" not in out and "older version" not in out
    assert "| Tool | 100.0" in out and "| Mine | Tool | Note F1 | -" in out and "p (Wilcoxon" in out
    rows = json.loads(Path("tables/mine/record.json").read_text())["rows"]
    assert rows["Light"][0]["scores"]["mean"]["note_f1"] > 0.5 and rows["Mine"][0]["trained_by"]

    assert "scoring Mine" not in cli(*REPRODUCE).err
    monkeypatch.setattr(running, "_SCORING_CODE", ("notes",))
    again = cli(*REPRODUCE)
    assert "scoring Mine" in again.err and again.out == out
    monkeypatch.setattr(code, "digest", lambda *_: "a later version")
    assert "Mine: an older version of the code trained it" in cli(*REPRODUCE).out


@pytest.mark.parametrize("name", ["table.tex", "mine/table.csv", "mine/record.json"])
def test_a_table_replaces_its_own_files_and_not_the_users(cli, name):
    Path("study/table.py").write_text(
        TABLE.format('Row("Tool", notes="tool")], dataset="synthetic/smoke", figures=[')
    )
    Path("tables/mine").mkdir(parents=True)
    (mine := Path("tables", name)).write_text("my paper's")
    assert cli(*REPRODUCE).refused(1, name, "--overwrite") and mine.read_text() == "my paper's"
    assert cli(*REPRODUCE, "--overwrite").status == cli(*REPRODUCE).status == 0
    assert "Tool" in mine.read_text()


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ('Row("A", Run("own.py")), Row("B", notes="empty")', ["no note file", "test-000"]),
        ('Row("A", Run("own.py")), Row("B", model="pinao")', ["did you mean 'piano'"]),
        ('Row("A", Run("own.py"), against="C")', ["row to test against", "'C'"]),
        ('Row("A", model="piano")', ["dataset="]),
        ('Row("A", Run("own.py")), Row("A", Run("piano"))', ["another label"]),
    ],
)
def test_a_mistake_shows_before_anything_trains(cli, rows, words):
    Path("study/table.py").write_text(TABLE.format(rows))
    Path("study/empty").mkdir()
    outcome = cli(*REPRODUCE)
    assert outcome.refused(outcome.status, *words) and outcome.status and not Path("tables").exists()
