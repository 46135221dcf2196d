import io
from pathlib import Path
from unittest import mock

import pytest
from trees import write_audio

from amt_jax.cli.corpus import FAILED_HEADING, Shard, read_list
from amt_jax.cli.outputs import plan_conversions

pytestmark = pytest.mark.usefixtures("one_device")

TRANSCRIBE = "transcribe", "--model=light", "-o", "out"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_shards_take_each_input_once_and_evenly():
    for count in (0, 3, 16, 21):
        shares = [Shard(number, 8).share(range(count)) for number in range(1, 9)]
        assert [x for share in shares for x in share] == list(range(count))
        assert max(map(len, shares)) - min(map(len, shares)) <= 1


def test_shards_join_no_cluster_and_name_their_outputs_as_one_run_would(cli):
    for name in ("a/1.wav", "b/1.wav"):
        write_audio(Path(name))
    with mock.patch("amt_jax.host.startup._join_cluster", side_effect=AssertionError):
        outcomes = [cli(*TRANSCRIBE, "a/1.wav", "b/1.wav", f"--shard={i}/3") for i in (1, 2, 3)]
    assert [x[:2] for x in outcomes] == [(0, ""), (0, "out/1-1.mid\n"), (0, "out/1-2.mid\n")]


def test_what_failed_is_listed_and_can_be_tried_again(cli):
    write_audio(Path("a/1.wav"))
    Path("a/#2.wav").write_text("no sound")
    Path("inputs.txt").write_text("a/1.wav\na/#2.wav\nb/1.wav\n")
    command = *TRANSCRIBE, "--list=inputs.txt", "--failed=failed.txt", "--shard=1/1"
    assert cli(*command)[:2] == (1, "out/a/1.mid\n")
    assert Path("failed.1-of-1.txt").read_text() == f"{FAILED_HEADING}\na/#2.wav\nb/1.wav\n"

    write_audio(Path("b/1.wav"))
    assert cli(*TRANSCRIBE, "--list=failed.1-of-1.txt")[:2] == (1, "out/b/1.mid\n")
    write_audio(Path("a/#2.wav"))
    assert cli(*command)[:2] == (0, "out/a/#2.mid\n")
    assert cli(*TRANSCRIBE, "--list=failed.1-of-1.txt")[:2] == (0, "")


def test_a_list_is_read_as_written_and_leads_to_no_output_outside_the_folder():
    written = "\ufeff/data/é *.wav\r\n\r\n../up/b.wav\r\n".encode()
    with mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(written))):
        conversions = plan_conversions([], "out", listed=read_list(Path("-")))
    assert {x.source.as_posix(): x.targets["mid"].as_posix() for x in conversions} == {
        "/data/é *.wav": "out/data/é *.mid",
        "../up/b.wav": "out/up/b.mid",
    }


def test_mistakes_are_refused_before_the_work(cli):
    write_audio(Path("a.wav"))
    Path("mine.txt").write_text("a.wav\n")
    for shard in ("0/8", "9/8", "2", "1/0"):
        assert cli(*TRANSCRIBE, "a.wav", "--shard", shard).refused(2, "I/N")
    assert cli(*TRANSCRIBE).refused(2, "INPUT")
    assert cli(*TRANSCRIBE, "--list=a.wav").refused(1, "a.wav", "no list")
    assert cli(*TRANSCRIBE, "--list=absent.txt").refused(1, "absent.txt")
    assert cli(*TRANSCRIBE, "a.wav", "--failed=mine.txt").refused(1, "--overwrite")
    assert cli(*TRANSCRIBE, "--list=mine.txt", "--failed=mine.txt", "--overwrite").refused(1, "an input")
    assert Path("mine.txt").read_text() == "a.wav\n" and not Path("out").exists()
