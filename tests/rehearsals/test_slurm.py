"""launch/slurm.sh under a real Slurm: one node with two stand-in GPUs."""

import contextlib
import os
import pty
import re
import subprocess
import sys

import pytest
from toys import AWKWARD, LAUNCH, logged, received, recorder, wait_until

SETTINGS = """
ClusterName=rehearsal
SlurmctldHost=localhost
SlurmUser=root
AuthType=auth/none
AuthInfo=cred_expire=5
CredType=cred/none
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
GresTypes=gpu
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd.pid
SlurmctldLogFile={0}/slurmctld.log
SlurmdLogFile={0}/slurmd.log
NodeName=localhost CPUs=8 Gres=gpu:2
PartitionName=all Nodes=localhost Default=YES State=UP
"""


class Slurm:
    def __init__(self, network, folder):
        self.network, self.folder = network, folder

    def __call__(self, *command):
        return self.network.run(*command)[0]

    def submit(self, *arguments, **environment):
        script = (LAUNCH / "slurm.sh", "--cpus", 2, "--time", "1:00:00")
        return self.network.run(*script, *arguments, cwd=self.folder, environment=environment)[0].split()[-1]

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S*)", self("scontrol", "show", "job", job))[1]

    def warn(self, job):
        """Brings the time limit within the five minutes at which Slurm gives the warning."""
        self("scontrol", "update", f"JobId={job}", "TimeLimit=5")
        wait_until(lambda: self.field(job, "Restarts") == "1")
        self("scontrol", "update", f"JobId={job}", "TimeLimit=60")

    def outcome(self, job):
        wait_until(lambda: self.field(job, "JobState") not in ("PENDING", "RUNNING", "COMPLETING"))
        return self.field(job, "JobState"), int(self.field(job, "Restarts"))


@pytest.fixture(scope="module")
def cluster(network, tmp_path_factory):
    network.require("slurmctld", "slurmd", "sbatch")
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(SETTINGS.format(folder))
    (folder / "gres.conf").write_text("Name=gpu File=/dev/null\nName=gpu File=/dev/zero\n")
    for name in ("state", "spool"):
        (folder / name).mkdir()
    network.environment["SLURM_CONF"] = str(folder / "slurm.conf")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    daemons = [network.start(name, "-D", **quiet) for name in ("slurmctld", "slurmd")]
    wait_until(lambda: "idle" in network.start("sinfo").communicate()[0], *daemons)
    return network


@pytest.fixture
def slurm(cluster, tmp_path):
    yield Slurm(cluster, tmp_path)
    with contextlib.suppress(AssertionError):
        cluster.run("scancel", "--user=root")


def test_a_warned_run_saves_requeues_and_resumes_and_a_cancelled_one_stays_so(slurm, tmp_path):
    run, forever = tmp_path / "run", ("--config.steps=1000000", "--config.eval_every=1000000")
    train = ("train", "--config=diffroll:smoke", "--workdir=run", "--config.checkpoint_every=1000000")
    job = slurm.submit("--gpus", 2, "--", *train, *forever)
    wait_until(lambda: logged(run))
    slurm.warn(job)
    (saved,) = (int(path.name) for path in run.glob("checkpoints/*"))
    wait_until(lambda: logged(run)[-1][0] > saved)
    assert f"on 2 x cpu, at step {saved}" in (tmp_path / f"slurm-{job}.out").read_text()

    slurm("scancel", job)
    assert slurm.outcome(job) == ("CANCELLED", 1)
    last = logged(run)[-1][0]
    assert [step for step, _ in logged(run)] == list(range(1, last + 1))
    assert (run / f"checkpoints/{last}").exists()


def test_an_array_element_requeues_only_itself(slurm, tmp_path):
    array = slurm.submit("--array", "0-1", "--", "reproduce", **recorder(tmp_path, "hang 0"))
    wait_until(lambda: len(received(tmp_path)) == 2)
    first, last = f"{array}_0", f"{array}_1"
    assert slurm.field(last, "JobId") == array  # the element that has the whole array's number
    slurm.warn(last)
    assert slurm.outcome(last) == ("COMPLETED", 1)
    assert (slurm.field(first, "JobState"), slurm.field(first, "Restarts")) == ("RUNNING", "0")
    assert received(tmp_path) == [[["reproduce", "--index", "0"]], [["reproduce", "--index", "1"]] * 2]


def test_each_task_gets_its_arguments_and_its_cores_and_sbatch_the_other_options(slurm, tmp_path):
    job = slurm.submit(
        "--gpus=2",
        "--comment",
        "mine",
        "-J",
        "named",
        "--nice=7",
        "--",
        *AWKWARD,
        **recorder(tmp_path, "hang"),
    )
    wait_until(lambda: received(tmp_path) == [[AWKWARD]] * 2)
    assert " CPUs=4 " in slurm("scontrol", "show", "step", f"{job}.0")
    assert [slurm.field(job, name) for name in ("Comment", "JobName", "Nice")] == ["mine", "named", "7"]


@pytest.mark.parametrize(("typed", "count"), [(True, 1), (False, 2)])
def test_what_is_typed_in_an_interactive_shell_waits_for_no_other_task(slurm, tmp_path, typed, count):
    (tmp_path / "count.py").write_text(
        "import jax, pathlib; from amt_jax.host import startup; startup.start()\n"
        "pathlib.Path('count').write_text(str(jax.process_count()))"
    )
    keyboard, terminal = pty.openpty()
    command = ("bash", "--norc") if typed else (sys.executable, "count.py")
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    srun = slurm.network.start("srun", "--ntasks=2", "--pty", *command, cwd=tmp_path, **streams)
    wait_until(lambda: "RUNNING" in slurm("squeue", "--format=%T"), srun)
    os.write(keyboard, f"[ $SLURM_STEP_NUM_TASKS = 2 ] && {sys.executable} count.py; exit\n".encode())
    assert srun.wait(600) == 0 and (tmp_path / "count").read_text() == str(count)


@pytest.mark.parametrize("status", ["1", "143"])
def test_a_run_that_ends_unwarned_is_not_requeued(slurm, tmp_path, status):
    assert slurm.outcome(slurm.submit("--", "train", **recorder(tmp_path, f"{status} 0"))) == ("FAILED", 0)
