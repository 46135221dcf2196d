import jax
import pytest
from toys import finish, start

from amt_jax.configs.loading import resolve
from amt_jax.training.plan import Transfer, plan, transfers


def test_collectives_are_read_from_the_compiled_text():
    text = """
      %a = (f32[3,4]{1,0}, /*index=1*/bf16[]) all-reduce(%x, %y), channel_id=1
      %b = pred[8]{0} all-gather(%z), dimensions={0}
      %c = f32[3,4]{1,0} get-tuple-element(%all-reduce.1), index=0
    """
    expected = [("all-reduce", (3, 4), 48), ("all-reduce", (), 2), ("all-gather", (8,), 8)]
    assert transfers(text) == [Transfer(*each) for each in expected]


def test_cost_a_device_stays_level_and_fsdp_splits_the_state():
    one = plan(resolve("diffroll:small", {"optimizer.name": "adam", "batch_size": 7}), jax.devices()[:1])
    four = plan(
        resolve("diffroll:small", {"optimizer.name": "adam", "batch_size": 28, "mesh.fsdp": 4}), jax.devices()
    )
    assert four.flops == pytest.approx(one.flops, rel=0.05)
    assert four.state_bytes < 0.3 * one.state_bytes
    assert not one.transfers and four.transfers
    assert not [transfer for transfer in four.transfers if 28 in transfer.shape]


def test_the_command_simulates_the_devices_and_marks_its_estimates():
    out, err = finish(start("plan", "--config=diffroll:smoke", "--devices=16"))
    assert "16 (1 a device)" in out and out.count("(estimate)") == 3
    assert "--config.batch_size=16" in err
