import os
import signal
import stat
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from amt_jax.cli.outputs import plan_conversions, wanted_targets
from amt_jax.errors import InputError
from amt_jax.host.files import OutputPolicy, atomic_path, write_text


@pytest.fixture
def mine(tmp_path):
    (path := tmp_path / "mine.txt").write_text("precious")
    return path


def test_a_file_is_kept_unless_overwriting_is_asked_for_or_it_is_our_own_report(mine, tmp_path):
    with pytest.raises(InputError, match=r"mine\.txt: it exists.*--overwrite"):
        OutputPolicy().require(None, tmp_path / "new/file", mine, own="ours")
    assert not OutputPolicy().allows(mine) and OutputPolicy(overwrite=True).allows(mine)
    OutputPolicy().require(mine, own="prec")
    assert list(tmp_path.iterdir()) == [mine]


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_never_overwritten_under_any_name(mine, tmp_path, link):
    link(other := tmp_path / "other", mine)
    with pytest.raises(InputError, match="is an input"):
        OutputPolicy([mine], overwrite=True).require(other, own="prec")


@pytest.mark.parametrize(
    ("name", "cause"),
    [(".", "a folder"), ("", "a folder"), ("new/", "a folder"), ("mine.txt/a", "no file can")],
)
def test_a_place_that_takes_no_file_is_refused(mine, monkeypatch, name, cause):
    monkeypatch.chdir(mine.parent)
    with pytest.raises(InputError, match=cause):
        OutputPolicy(overwrite=True).require(name)


def test_replacing_keeps_the_mode_and_follows_a_link(mine, tmp_path):
    mine.chmod(0o440)
    (link := tmp_path / "link.csv").symlink_to(mine.name)
    with atomic_path(link) as partial:
        partial.write_text("new")
        assert partial.suffix == ".csv" and stat.S_IMODE(partial.stat().st_mode) == 0o600
    assert link.is_symlink() and mine.read_text() == "new" and stat.S_IMODE(mine.stat().st_mode) == 0o440


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        OutputPolicy().require(pipe)
        write_text(pipe, "scores")
        assert reader.read() == "scores" and pipe.is_fifo()


def test_resuming_a_batch_looks_at_each_file_a_fixed_number_of_times(tmp_path):
    def looks(count):
        (folder := tmp_path / str(count)).mkdir()
        for name in (f"{number}.{suffix}" for number in range(count) for suffix in ("wav", "mid")):
            (folder / name).touch()
        with mock.patch("os.stat", wraps=os.stat) as look:
            conversions = plan_conversions([str(folder)], str(folder))
            policy = OutputPolicy(conversion.source for conversion in conversions)
            assert not any(wanted_targets(conversion, policy) for conversion in conversions)
        return look.call_count

    assert 20 <= looks(20) >= looks(80) / 4


WRITING = """
import signal, sys
from amt_jax.host.files import atomic_path
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # which nohup would have ignored
with atomic_path(sys.argv[1]) as partial:
    partial.write_text("half")
    signal.raise_signal(int(sys.argv[2]))
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_during_a_write_leaves_only_the_old_file(mine, number):
    assert subprocess.run([sys.executable, "-c", WRITING, mine, str(number.value)]).returncode == -number
    assert list(mine.parent.iterdir()) == [mine] and mine.read_text() == "precious"
