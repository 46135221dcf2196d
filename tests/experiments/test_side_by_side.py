import json
import os
import signal

import pytest
from toys import finish, pair_environments, start, wait_until

from amt_jax.experiments.jobs import Setting, in_order, row_jobs
from amt_jax.experiments.placing import place
from amt_jax.experiments.table import tables

TABLE = """
from amt_jax.research import Row, Run, Table
def row(label, **changes):
    changes |= {"steps": 40, "checkpoint_every": 7, "model.depth": 1}
    return Row(label, Run("diffroll:smoke", changes))
rows = [row(str(seed), seed=seed, batch_size=1) for seed in range(2)]
TABLES = [Table("t", [*rows, row("wide", batch_size=2)])]
"""


def layout(name, devices):
    return place(in_order(row_jobs(tables()[name], Setting("w"))), devices, 4)


@pytest.mark.parametrize(
    ("name", "devices", "groups", "share"),
    [
        ("adversarial-table2", 8, {8}, 1.0),
        ("adversarial-table2", 16, {8}, 9 / 10),
        ("diffroll-table1", 64, {16}, 1.0),
        ("reconvat-strings", 16, {1, 8}, 20 / 48),
        ("invariant-table1", 64, {64}, None),
    ],
)
def test_a_training_gets_the_devices_that_its_batch_can_use(name, devices, groups, share):
    found = layout(name, devices)
    assert {len(placement.devices) for placement in found.placements} == groups
    assert share is None or found.useful_share == pytest.approx(share)


def test_a_dry_run_shows_the_groups_and_their_use(cli):
    _, out, err = cli("reproduce", "adversarial-table2", "--dry-run", "--devices=16")
    assert len(out.splitlines()) == 9 and "devices 8 to 15: runs 1, 3, 5, 7" in err and "90% of" in err


def test_eight_small_runs_share_eight_devices(cli):
    dry = ("reproduce", "adversarial-table2", "--dry-run", "--size=smoke", "--devices=8")
    assert cli(*dry).err.count("group of") == 1
    assert (
        "devices 7 to 7: runs 7" in (err := cli(*dry, "--devices-per-run=1").err)
        and err.count("group of") == 8
    )
    for count in (0, 3, 16):
        assert cli(*dry, f"--devices-per-run={count}").refused(2, "--devices-per-run", "1, 2, 4, 8")
    assert cli(*dry, "--devices-per-run=1", "--config.mesh.fsdp=2").refused(2, "mesh.fsdp")


def losses(workdir):
    found = {}
    for path in workdir.glob("runs/*/metrics.jsonl"):
        lines = map(json.loads, path.read_text().split("\n")[:-1])
        found[path.parent.name] = [(line["step"], line["loss"]) for line in lines if "loss" in line]
    return found


@pytest.mark.slow
def test_a_table_on_two_processes_is_killed_and_stopped_and_equals_that_of_one(tmp_path):
    (tmp_path / "table.py").write_text(TABLE)
    reproduce, pod, alone = (
        ("reproduce", tmp_path / "table.py", "--workdir"),
        tmp_path / "pod",
        tmp_path / "alone",
    )
    expected, _ = finish(start(*reproduce, alone, devices=2))

    def begin():
        return [start(*reproduce, pod, **variables) for variables in pair_environments()]

    pair = begin()
    wait_until(lambda: sum(len(x) > 10 for x in losses(pod).values()) >= 2, *pair)
    for process in pair:
        process.kill()
        finish(process, -signal.SIGKILL)
    before = sum(map(len, losses(pod).values()))

    pair = begin()
    wait_until(lambda: sum(map(len, losses(pod).values())) > before, *pair)
    os.kill(pair[1].pid, signal.SIGTERM)
    for process in pair:
        finish(process, 143)

    outs = [finish(process)[0] for process in begin()]
    assert outs[0].endswith(expected) and not list(pod.glob(".stop*"))
    assert losses(pod).keys() == losses(alone).keys() and len(losses(pod)) == 3
    for name, theirs in losses(alone).items():
        assert [step for step, _ in losses(pod)[name]] == list(range(1, 41))
        assert dict(losses(pod)[name]) == pytest.approx(dict(theirs), rel=1e-5)
