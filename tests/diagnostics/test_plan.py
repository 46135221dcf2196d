import math
import sys
from unittest import mock

import jax
import pytest
from toys import finish, slow_except, start

from amt_jax import InputError
from amt_jax.configs.loading import names, resolve
from amt_jax.diagnostics.hlo import Transfer, cycles_by_layer, launches, transfers
from amt_jax.diagnostics.plan import plan


def test_collectives_are_read_from_the_compiled_text():
    text = """
      %a = (f32[3,4]{1,0}, /*index=1*/bf16[]) all-reduce(%x, %y), channel_id=1
      %b = pred[8]{0} all-gather(%z), dimensions={0}
      %c = f32[3,4]{1,0} get-tuple-element(%all-reduce.1), index=0
    """
    expected = [("all-reduce", (3, 4), 48), ("all-reduce", (), 2), ("all-gather", (8,), 8)]
    assert transfers(text) == [Transfer(*each) for each in expected]


@pytest.mark.slow
def test_cost_a_device_stays_level_and_fsdp_splits_the_state():
    one = plan(resolve("diffroll:small", {"optimizer.name": "adam", "batch_size": 7}), jax.devices()[:1])
    four = plan(
        resolve("diffroll:small", {"optimizer.name": "adam", "batch_size": 28, "mesh.fsdp": 4}), jax.devices()
    )
    assert four.flops == pytest.approx(one.flops, rel=0.05)
    assert four.state_bytes < 0.3 * one.state_bytes
    assert not one.transfers and four.transfers


@pytest.mark.parametrize("name", slow_except(["diffroll"], names()))
def test_no_step_gathers_the_batch(name):
    # It divides no weight's axis, so it shows the batch even when merged with another axis.
    prime = 43 if name == "band" else 37
    size = prime * jax.device_count()
    config = resolve(f"{name}:smoke", {"batch_size": size, "vat.batch_size": size, "mesh.fsdp": 2})
    moved = plan(config, jax.devices()).transfers
    assert moved and not [transfer for transfer in moved if math.prod(transfer.shape) % prime == 0]


@pytest.mark.slow
def test_the_command_simulates_the_devices_and_marks_its_estimates(cli, tmp_path):
    files = f"--json={tmp_path}/plan.json", f"--hlo={tmp_path}/step.txt"
    out, _ = finish(start("plan", "--config=diffroll:smoke", "--devices=16", *files))
    assert "16 (16 data" in out and "8 (1 a device)" in out and out.count("(estimate)") == 3
    with mock.patch("amt_jax.cli.plan._figures", side_effect=InputError("reached")):  # its own may go
        assert cli("plan", "--config=piano", "--devices=1", *files).refused(1, "reached")


@pytest.mark.parametrize("option", ["--json", "--hlo"])
def test_a_file_that_exists_is_kept_before_anything_compiles(cli, option, tmp_path):
    (mine := tmp_path / "mine.json").write_text('{"format_version": 1, "steps": 3}')
    command = "plan", "--config=piano", "--devices=1", option
    with mock.patch("amt_jax.cli.plan._figures", side_effect=InputError("reached")):
        assert cli(*command, mine).refused(1, "mine.json", "--overwrite")
        assert cli(*command, mine, "--overwrite").refused(1, "reached")
        assert cli(*command, mine, "--overwrite", f"--config={mine}").refused(1, "is an input")
        assert cli(*command, ".").refused(1, "folder")


def test_a_loops_cycles_count_once_a_trip_and_go_to_their_layer():
    def op(cycles, origin):
        cost = f'backend_config={{"estimated_cycles":"{cycles}"}}'
        return f'  %f = f32[] fusion(), metadata={{op_name="{origin}"}}, {cost}'

    lines = [
        *("%body (p: f32[]) -> f32[] {", op(10, "jit(step)/while/body/tanh"), "}"),
        *("%test (p: f32[]) -> pred[] {", "  %c = s32[] constant(80)", "}"),
        *("%unused (p: f32[]) -> f32[] {", op(999, "fused"), "}"),
        "ENTRY %main (p: f32[]) -> f32[] {",
        '  %w = f32[] while(%p), condition=%test, body=%body, metadata={op_name="jit(step)/lstm/while"}',
        op(7, "jit(step)/transpose(jvp(BothPasses))/transcriber/unet/down0/mul"),
        *(op(5, "jit(step)/add"), "}"),
    ]
    assert cycles_by_layer("\n".join(lines)) == {
        "lstm (loop)": 800,
        "unet/down0": 7,
        "(outside the model)": 5,
    }


def test_launches_count_a_loops_body_once_a_trip_and_a_fusion_once():
    text = """
%fused (p: f32[]) -> f32[] {
  %a = f32[] tanh(%p)
  ROOT %b = f32[] add(%a, %a)
}
%body (p: (f32[])) -> (f32[]) {
  %p = (f32[]) parameter(0)
  %x = f32[] get-tuple-element(%p), index=0
  %f = f32[] fusion(%x), kind=kLoop, calls=%fused
  %c = f32[] copy(%f)
  ROOT %t = (f32[]) tuple(%c)
}
%test (p: (f32[])) -> pred[] {
  %c = s32[] constant(1)
}
ENTRY %main (p: f32[]) -> f32[] {
  %w = (f32[]) while(%p), condition=%test, body=%body, backend_config={"known_trip_count":{"n":"80"}}
  %i = f32[] conditional(%n, %p, %p), branch_computations={%test, %body}
  %g = (f32[], s8[4]) custom-call(%p), custom_call_target="__cublas$gemm"
  %s = f32[] all-reduce-start(%g), to_apply=%fused
  %d = f32[] all-reduce-done(%s)
  ROOT %r = f32[1] bitcast(%d)
}
"""
    assert launches(text) == 80 * 2 + 2 + 2


def test_without_its_compiler_a_target_names_the_package(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "libtpu", None)
    monkeypatch.setitem(sys.modules, "jax_plugins", None)
    assert cli("plan", "--config=piano", "--target=v5e-8").refused(1, "jax[tpu]")
    assert cli("plan", "--config=piano", "--target=h100x8").refused(1, "jax[cuda13]")
    assert cli("plan", "--config=piano", "--target=v4-12").refused(2, "v4-12", "v4-32")
