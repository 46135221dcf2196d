from unittest import mock

import pytest

from amt_jax import InputError
from amt_jax.host import startup


@pytest.mark.parametrize(
    ("variables", "calls"),
    [
        ({}, []),
        ({"SLURM_JOB_ID": "1", "SLURM_NTASKS": "8"}, []),
        ({"SLURM_STEP_NUM_TASKS": "8"}, [mock.call(cluster_detection_method="slurm")]),
    ],
)
def test_a_cluster_is_looked_for_only_on_a_sign_of_one(variables, calls):
    with mock.patch.dict("os.environ", variables), mock.patch("jax.distributed.initialize") as initialize:
        startup.start()
    assert initialize.call_args_list == calls


def test_half_a_cluster_is_refused(monkeypatch):
    monkeypatch.setenv("AMT_NUM_PROCESSES", "2")
    with pytest.raises(InputError, match="AMT_COORDINATOR"):
        startup.start()
