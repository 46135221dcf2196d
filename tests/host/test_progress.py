import logging
import types

from amt_jax.host import progress


def test_the_time_left_follows_the_mean_speed_since_resuming(monkeypatch, caplog):
    clock = iter([0, 60, 61, 120])
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(progress, "_shown", True)
    monkeypatch.setattr(progress, "_log", logging.getLogger("progress"))
    with caplog.at_level(logging.INFO), progress.task("training", 106, "step", done=40) as advance:
        for steps in (1, 4, 1):
            advance(steps)
    assert caplog.messages == [
        "training: 41 of 106, 65.0 min left, 0.0167 step/s",
        "training: 46 of 106, 20.0 min left, 0.05 step/s",
    ]
