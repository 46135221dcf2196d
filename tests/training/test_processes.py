import json
import shutil

import pytest
from toys import EXHAUSTIVE, finish, logged, start_pair

from amt_jax.configs.loading import names


@pytest.mark.parametrize("name", names() if EXHAUSTIVE else ["onsets_frames_gan"])
def test_two_processes_give_the_losses_of_one(name, trained, tmp_path):
    expected = dict(logged(trained(name)))
    pair = start_pair("train", f"--config={name}:smoke", "--config.mesh.fsdp=2", "--workdir", tmp_path)
    first, second = (finish(process)[1] for process in pair)
    assert len(logged(tmp_path)) == 4 and dict(logged(tmp_path)) == pytest.approx(expected, rel=2e-3)
    assert "validation F1" in first and "validation F1" not in second


def test_two_processes_share_out_the_recordings(cli, song, tmp_path):
    shutil.copy(song, tmp_path / "twin.wav")
    outputs = [finish(process)[0] for process in start_pair("transcribe", tmp_path, "-o", tmp_path)]
    assert [out.count(".mid") for out in outputs] == [1, 1]

    evaluate = ("evaluate", "--dataset=synthetic/smoke", "--json")
    cli(*evaluate, tmp_path / "one.json")
    for process in start_pair(*evaluate, tmp_path / "two.json"):
        finish(process)
    one, two = (json.loads((tmp_path / name).read_text()) for name in ("one.json", "two.json"))
    assert len(two["recordings"]) == 2 and two["mean"] == pytest.approx(one["mean"], abs=1e-3)
