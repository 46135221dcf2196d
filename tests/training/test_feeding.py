from unittest import mock

import pytest

from amt_jax.training import feeding


@pytest.mark.parametrize(("loading", "starved"), [(30, True), (1, False)])
def test_the_share_of_waiting_is_logged_and_a_starved_run_is_told_once(caplog, loading, starved):
    clock = mock.Mock(return_value=0.0)

    def batches():
        for _ in range(4):
            clock.return_value += loading
            yield {}

    with mock.patch.object(feeding, "time", mock.Mock(monotonic=clock)):
        pace = feeding.Pace(flops_a_step=80.0)
        for _ in pace.watching(batches()):
            clock.return_value += 40 - loading
            assert pace.read() == {
                "steps_per_second": 1 / 40,
                "data_wait": loading / 40,
                "flops_per_second": 2,
            }
            pace.restart()
    assert caplog.text.count("waits for data 75%") == starved
