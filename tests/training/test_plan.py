import math

import jax
import pytest
from toys import finish, start

from amt_jax.configs.loading import names, resolve
from amt_jax.training.build import uneven_batches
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


@pytest.mark.parametrize("name", names())
def test_no_step_gathers_the_batch(name):
    prime = 37  # divides no weight's axis, so it shows the batch even when merged with another axis
    size = prime * jax.device_count()
    config = resolve(f"{name}:smoke", {"batch_size": size, "vat.batch_size": size, "mesh.fsdp": 2})
    moved = plan(config, jax.devices()).transfers
    assert moved and not [transfer for transfer in moved if math.prod(transfer.shape) % prime == 0]


def test_the_command_simulates_the_devices_and_marks_its_estimates():
    out, err = finish(start("plan", "--config=diffroll:smoke", "--devices=16"))
    assert "16 (1 a device)" in out and out.count("(estimate)") == 3
    assert "--config.batch_size=16" in err


def test_both_batches_must_split_over_the_devices():
    assert uneven_batches(resolve("reconvat:small"), 16) == {"batch_size": 8, "vat.batch_size": 4}
    assert uneven_batches(resolve("reconvat"), 8) == {}
