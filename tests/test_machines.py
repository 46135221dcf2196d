"""What differs on the machines that users have: streams, missing libraries and accelerators in use."""

import errno
import mimetypes
import os
import shutil
import subprocess
import sys
import types
from unittest import mock

import av
import numpy as np
import pytest
from audio_forms import add_sound
from toys import finish, on_one_device, start

from amt_jax.audio import capture, readers
from amt_jax.audio.decode import open_audio
from amt_jax.cli import console
from amt_jax.cli.outputs import plan_conversions
from amt_jax.data.workers import run_in_order
from amt_jax.host import startup

# JAX finds it as it does the real plug-ins, and would start it unless it is told to keep to the CPU.
ACCELERATOR = """
import os, pathlib
from jax.extend.backend import register_backend_factory

def take():
    pathlib.Path(__file__).with_name("taken").write_text(os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", ""))
    raise RuntimeError("there is no such hardware")

def initialize():
    register_backend_factory("pretend", take, priority=-1, fail_quietly=True)
"""


@pytest.fixture
def beside_an_accelerator(tmp_path):
    """Runs a command, and gives its setting for preallocation if it took the accelerator, or else None."""
    (folder := tmp_path / "jax_plugins").mkdir()
    (folder / "pretend.py").write_text(ACCELERATOR)

    def run(*arguments, status=0):
        (folder / "taken").unlink(missing_ok=True)
        finish(start(*arguments, PYTHONPATH=str(tmp_path), JAX_PLATFORMS="", TPU_SKIP_MDS_QUERY="1"), status)
        return (folder / "taken").read_text() if (folder / "taken").exists() else None

    return run


@pytest.mark.slow
def test_a_bundled_model_leaves_the_accelerator_alone(beside_an_accelerator, song, tmp_path):
    assert beside_an_accelerator("transcribe", song, "-o", tmp_path / "a.mid") is None
    assert beside_an_accelerator("export", "light", "-o", model := tmp_path / "mine.safetensors") is None
    assert beside_an_accelerator("transcribe", song, "-o", tmp_path / "a.mid", "--model", model) == "false"
    assert beside_an_accelerator("transcribe", song, "--device=gpu", status=1) == "false"


@pytest.mark.parametrize("command", ["demo", "listen -", "serve --port=0"])
def test_the_other_commands_for_musicians_keep_to_the_cpu_too(cli, monkeypatch, command):
    monkeypatch.setenv("JAX_PLATFORMS", "")
    monkeypatch.setattr("amt_jax.cli.process.start_runtime", mock.Mock(side_effect=KeyboardInterrupt))
    assert cli(*command.split()).status == 130 and os.environ["JAX_PLATFORMS"] == "cpu"


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_any_name_gets_through_a_narrow_stream(song, tmp_path, encoding):
    (folder := tmp_path / "in").mkdir()
    for name in ("Dvořák.wav", "月光.wav", "z.wav"):
        shutil.copy(song, folder / name)
    (folder / "ß\x1b[2Jž日.wav").write_text("no sound")
    command = ["amt-jax", "transcribe", folder, "-o", tmp_path / "out"]
    done = subprocess.run(command, env=on_one_device(PYTHONIOENCODING=encoding), capture_output=True)
    assert sorted(x.stem for x in (tmp_path / "out").iterdir()) == ["Dvořák", "z", "月光"]
    assert done.returncode == 1 and rb"\u6708\u5149.mid" in done.stdout
    assert rb"\x1b[2J" in done.stderr and b"\x1b" not in done.stderr and b"Traceback" not in done.stderr


@pytest.mark.parametrize(
    "command", ["train --config=piano:smoke --workdir=run", "prepare synthetic", "reproduce claims"]
)
def test_without_the_libraries_for_datasets_there_is_one_line(tmp_path, command):
    program = (
        "import sys; sys.modules.update(grain=None, array_record=None, tensorflow_datasets=None); "
        "from amt_jax.cli.main import main; sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, *command.split()], cwd=tmp_path, capture_output=True, text=True
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "Arm Macs" in line and not list(tmp_path.iterdir())


def test_wildcards_that_the_shell_left_are_expanded(tmp_path):
    for name in ("a[1].wav", "b.wav", "c.mp3"):
        (tmp_path / name).touch()
    patterns = [str(tmp_path / "*.wav")], [str(tmp_path / "a[1].*")], [str(tmp_path / "*.ogg")]
    found = [[x.source.name for x in plan_conversions(inputs, ".")] for inputs in patterns]
    assert found == [["a[1].wav", "b.wav"], ["a[1].wav"], ["*.ogg"]]


def test_a_closed_pipe_is_known_by_its_windows_name_too(monkeypatch):
    monkeypatch.setattr("builtins.print", mock.Mock(side_effect=OSError(errno.EINVAL, "Invalid argument")))
    with pytest.raises(BrokenPipeError):
        console.print_line("note")


@pytest.mark.every_version
def test_xla_knows_the_flag_that_groups_of_gpus_need():
    program = [sys.executable, "-c", "import jax; jax.numpy.ones(1)"]
    assert subprocess.run(program, env={**os.environ, "XLA_FLAGS": startup.NO_SHARED_TUNING}).returncode == 0


def test_cores_are_counted_where_there_is_no_affinity(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    assert list(run_in_order([os.getpid], None)) == [os.getpid()]


def test_scripts_are_served_as_scripts_whatever_the_pipeline_calls_them(monkeypatch):
    from amt_jax.web import server

    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, ".js", "text/plain")
    files, script = server._PageFiles(directory=server.STATIC), server.STATIC / "main.js"
    response = files.file_response(script, script.stat(), {"type": "http", "headers": []})
    assert mimetypes.guess_type("main.js")[0] == "text/plain"
    assert response.headers["content-type"].startswith("text/javascript")


def test_on_windows_libsndfile_gets_no_descriptor(song, monkeypatch):
    usual = np.concatenate(list(open_audio(song, 16_000)))
    monkeypatch.setattr(readers, "os", types.SimpleNamespace(name="nt", path=os.path))
    monkeypatch.setattr("amt_jax.audio.ffmpeg.ffmpeg_sound", None)
    np.testing.assert_array_equal(np.concatenate(list(open_audio(song, 16_000))), usual)


def test_the_microphone_asks_for_low_latency(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", library := mock.Mock(PortAudioError=OSError))
    with capture.microphone(16_000, 16_000):
        assert library.InputStream.call_args.kwargs["latency"] == "low"


@pytest.mark.every_version
def test_tags_need_not_be_utf_8(tmp_path):
    with av.open(path := tmp_path / "tagged.mka", "w", container_options={"write_crc32": "0"}) as container:
        container.metadata["title"] = "XXXXXX"
        container.mux(add_sound(container, "flac", np.zeros(16_000), 16_000))
    path.write_bytes(path.read_bytes().replace(b"XXXXXX", b"caf\xe9\xff!"))
    assert sum(map(len, open_audio(path, 16_000))) == 16_000
