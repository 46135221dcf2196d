"""Four processes which the coordinator numbers otherwise than JAX does, as on a TPU pod."""

import os
import subprocess
import sys

import pytest
from toys import finish, free_port, logged, one_device_flags

HOST = """
import itertools, sys
import jax
from jax._src.distributed import global_state

address, rank = sys.argv[1], int(sys.argv[2])
number = [0, 2, 1, 3][rank]
jax.distributed.initialize(
    address, 4, number, cluster_detection_method="deactivate", coordinator_bind_address=address
)
global_state.process_id = rank  # a CPU takes its index from this, and a TPU from its place in the pod
jax.devices()
global_state.process_id = number
assert jax.process_index() == rank

from amt_jax.cli.main import main
from amt_jax.configs import load
from amt_jax.diagnostics import doctor
from amt_jax.training import sharding

def compile(self, real=sharding.Sharded.compile):
    print("compiles on", self.mesh.size)
    return real(self)

sharding.Sharded.compile = compile
assert main(["reproduce", "table.py", "--workdir=tables", "--seeds=4"]) == 0
for finding in itertools.islice(doctor.examine(load("./toy.py"), "checked"), 4):
    print(finding.verdict, finding.subject, finding.text)
"""
TOY = """
from amt_jax.configs import load
def get_config():
    config = load("diffroll:smoke")
    config.model.dilations, config.diffusion.enabled = (1,), False
    config.steps, config.checkpoint_every, config.batch_size, config.mesh.fsdp = 2, 1, 2, 2
    return config
"""
TABLE = """
from amt_jax.research import Row, Run, Table
TABLES = [Table("t", [Row("Toy", Run("toy.py"))])]
"""


@pytest.mark.slow
@pytest.mark.every_version
def test_a_table_and_the_doctor_work_in_groups_of_two(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    (tmp_path / "toy.py").write_text(TOY)
    (tmp_path / "table.py").write_text(TABLE)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    options["env"] = {**os.environ, "XLA_FLAGS": one_device_flags()}
    hosts = [subprocess.Popen([sys.executable, "-c", HOST, address, str(x)], **options) for x in range(4)]
    try:
        printed = [finish(host)[0] for host in hosts]
    finally:
        for host in hosts:
            host.kill()

    runs = list(tmp_path.glob("tables/runs/*"))
    assert "| Toy |" in printed[0] and len({logged(run)[-1] for run in runs}) == 4
    assert all(len(list(run.glob("checkpoints/[12]/state/ocdbt.process_*"))) == 4 for run in runs)
    assert [out.count("compiles on 2") for out in printed] == [1] * 4  # for its two seeds
    for out in printed:
        assert "ok group groups of 2 and 2 worked side by side, and each saved" in out
    assert not (tmp_path / "checked").exists()
