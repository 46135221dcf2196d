import base64
import re
import shutil
import signal
import subprocess
import sys
import time

import av
import numpy as np
import pytest
import soundfile
from audio_forms import add_picture
from toys import finish, on_one_device, start

import amt_jax
from amt_jax.audio.decode import open_audio
from amt_jax.cli.outputs import plan_conversions
from amt_jax.notefiles.reading import read_file
from amt_jax.synthesis.pianist import play_piano

pytestmark = pytest.mark.usefixtures("one_device")


def files(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def test_all_formats_agree_with_the_api(cli, song, tmp_path):
    out = tmp_path / "out"
    outcome = cli("transcribe", song, "-o", out, "--format", "mid,csv,png,npz,wav", "--tempo", 93)
    assert outcome.status == 0 and len(outcome.out.splitlines()) == 5
    assert files(out) == ["song.csv", "song.mid", "song.notes.wav", "song.npz", "song.png"]
    notes = amt_jax.transcribe(song)
    for name in ("song.mid", "song.csv"):
        assert amt_jax.score(notes, amt_jax.read_notes(out / name))["note_offset_velocity_f1"] == 1
    assert amt_jax.score(notes, amt_jax.transcribe(out / "song.notes.wav"))["note_f1"] > 0.9
    arrays = np.load(out / "song.npz")
    assert arrays["onset"].shape == (len(arrays["times"]), 88) and arrays["times"][10] == pytest.approx(0.32)


def test_with_the_pedal_a_file_holds_the_keys_and_sounds_the_same(cli, tmp_path):
    onset = 0.6 + 0.3 * np.arange(6) + [[0], [3]]
    offset = np.concatenate([np.full(6, 3.0), onset[1] + 0.2])
    pitch, velocity = np.tile([48, 55, 60, 64, 67, 72], 2), np.full(12, 80)
    played = amt_jax.Notes(
        onset.ravel(), offset, pitch, velocity, release=onset.ravel() + 0.2, pedal=[[0.5, 3]]
    )
    played.save(tmp_path / "played.mid", lengths="key_release")
    audio, _ = play_piano(read_file(tmp_path / "played.mid"), "", 16_000, 0, vary_touch=False, pedal=True)
    soundfile.write(tmp_path / "take.wav", audio, 16_000)

    cli("transcribe", tmp_path / "take.wav", "-o", tmp_path / "plain.mid")
    cli("transcribe", tmp_path / "take.wav", "-o", tmp_path / "keys.mid", "--pedal", "--format=html")
    assert base64.b64encode((tmp_path / "keys.mid").read_bytes()) in (tmp_path / "keys.html").read_bytes()
    plain, keys = (amt_jax.read_notes(tmp_path / name) for name in ("plain.mid", "keys.mid"))
    assert keys.offset == pytest.approx(plain.offset, abs=0.002) and plain.pedal is None
    assert (keys.release < keys.offset - 0.1).sum() >= 4
    assert amt_jax.score(played, keys)["pedal_frame_f1"] > 0.8
    assert cli("transcribe", tmp_path / "take.wav", "--model=live", "--pedal").refused(2, "hear the pedal")


def test_the_page_of_an_excerpt_holds_no_other_sound(cli, song, tmp_path):
    assert cli("transcribe", song, "--start=3", "--end=5", "-o", tmp_path / "part.html").status == 0
    page = (tmp_path / "part.html").read_text()
    mp3 = base64.b64decode(re.search(r'"mp3": ?"([^"]+)"', page)[1])
    held, wanted = (
        np.concatenate(list(x)) for x in (open_audio(mp3, 16_000), open_audio(song, 16_000, start=3, end=5))
    )
    assert len(held) == pytest.approx(len(wanted), abs=1_600) and re.search(r'"start": ?3', page)
    assert np.corrcoef(held[:30_000], wanted[:30_000])[0, 1] > 0.9


def test_folders_are_mirrored_and_bad_files_do_not_stop_the_batch(cli, song, tmp_path):
    source = tmp_path / "in"
    (source / "deep").mkdir(parents=True)
    shutil.copy(song, source / "deep" / "Good.WAV")
    (source / "cut.wav").write_bytes(song.read_bytes()[:100_000])
    (source / "empty.mp3").touch()
    (source / "text.wav").write_text("no audio here")
    (source / "notes.txt").write_text("passed over")
    soundfile.write(source / "silence.wav", np.zeros(800), 8_000)
    with av.open(str(source / "mute.mp4"), "w") as video:
        video.mux(add_picture(video, "mpeg4", 0.2))

    status, _, err = cli("transcribe", source, "-o", tmp_path / "out")
    assert status == 1 and files(tmp_path / "out") == ["cut.mid", "deep/Good.mid", "silence.mid"]
    problems = [line for line in err.splitlines() if "using the model" not in line]
    named = [(line.split(": ")[0], line.split(": ")[1].rpartition("/")[2]) for line in problems]
    assert named == [
        ("warning", "cut.wav"),
        *(("error", name) for name in ("empty.mp3", "mute.mp4")),
        ("warning", "silence.wav"),
        ("error", "text.wav"),
    ]
    assert "silence.wav: no notes were found" in err
    assert len(amt_jax.read_notes(tmp_path / "out/cut.mid")) > 5
    assert len(amt_jax.read_notes(tmp_path / "out/silence.mid")) == 0


def test_an_existing_file_is_kept_and_an_input_is_never_overwritten(cli, song, tmp_path):
    target, audio = tmp_path / "mine.mid", song.read_bytes()
    target.write_text("precious")
    assert "kept" in cli("transcribe", song, "-o", target).err and target.read_text() == "precious"
    assert cli("transcribe", song, "-o", target, "--overwrite").status == 0 and len(
        amt_jax.read_notes(target)
    )
    assert (
        cli("transcribe", song, "-o", song, "--overwrite").refused(1, "input") and song.read_bytes() == audio
    )


def test_inputs_with_one_stem_get_different_names():
    inputs = ["a/x.wav", "a/x.mp3", "b/X.wav", "x-1.wav", "a/x.wav", "op.10.flac"]
    names = [job.targets["mid"].name for job in plan_conversions(inputs, "out")]
    assert names == ["x-2.mid", "x.mp3.mid", "X-3.mid", "x-1.mid", "op.10.mid"]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("transcibe a.wav", 2, "did you mean 'transcribe'"),
        ("transcribe", 2, "INPUT"),
        ("transcribe a.wav", 1, "no such file"),
        ("transcribe .", 1, "no audio"),
        ("transcribe a.wav b.wav -o one.mid", 2, "give a folder"),
        ("transcribe a.wav --format midi", 2, "did you mean 'mid'"),
        ("transcribe a.wav --model pinao", 2, "did you mean 'piano'"),
        ("transcribe a.wav --start 5 --end 2", 2, "time range"),
        ("transcribe a.wav -o song.pdf", 2, ".pdf files are not written"),
        ("transcribe a.wav b.wav -o -", 2, "standard output"),
        ("transcribe a.wav --lowest H2", 2, "no pitch"),
        ("transcribe a.wav --lowest C5 --highest 60", 2, "above the highest"),
        ("transcribe a.wav --tuning 44", 2, "tuning"),
        ("transcribe a.wav --steps 5", 2, "diffusion"),
        ("generate --model piano --seconds 1 -o a.mid", 2, "no diffusion model"),
        ("inpaint a.wav --model piano --mask 3 -o a.mid", 2, "START:END"),
        ("evaluate --dataset synthetic/smoke --only nothing*", 1, "no name matches"),
    ],
)
def test_mistakes_get_one_line(cli, tmp_path, monkeypatch, arguments, status, words):
    monkeypatch.chdir(tmp_path)
    assert cli(*arguments.split()).refused(status, words)
    assert not files(tmp_path)


def test_a_name_with_no_formats_suffix_or_an_existing_folder_is_a_folder(tmp_path):
    (tmp_path / "old.pdf").mkdir()
    for name in ("take.2", "old.pdf", "new.pdf/"):
        assert plan_conversions(["a.wav"], f"{tmp_path}/{name}")[0].targets == {
            "mid": tmp_path / name / "a.mid"
        }


def test_standard_input_goes_to_standard_output(song):
    command = ["amt-jax", "transcribe", "-", "-o", "-"]
    out = subprocess.check_output(command, input=song.read_bytes(), cwd=song.parent, env=on_one_device())
    assert amt_jax.score(amt_jax.transcribe(song), amt_jax.read_notes(out))["note_offset_f1"] == 1
    assert files(song.parent) == ["song.wav"]


def test_demo(cli, tmp_path):
    status, out, _ = cli("demo", "-o", tmp_path)
    assert status == 0 and files(tmp_path) == ["demo.mid", "demo.png", "demo.wav"]
    assert float(out.split()[-1]) > 0.95


def test_ctrl_c_leaves_no_partial_file(song, tmp_path):
    for number in range(40):
        shutil.copy(song, tmp_path / f"{number}.wav")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would hand on SIG_IGN
    process = start("transcribe", tmp_path, "-o", tmp_path / "out", "--format=mid,npz")
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    finish(process, 130)
    assert 0 < len(files(tmp_path / "out")) < 80 and not list((tmp_path / "out").glob(".*"))


def test_ctrl_c_inside_a_finaliser_is_not_lost(cli, monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def run(args):
        Interrupted()
        for _ in range(3_000):
            time.sleep(0.01)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr("amt_jax.cli.demo.run", run)
    assert cli("demo").refused(130, "interrupted")


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"jax", "numpy"}),
        (["score", "a.mid", "a.mid"], {"jax"}),
        (
            ["transcribe", "song.wav"],
            {"tensorflow_datasets", "orbax.checkpoint", "numba", "librosa", "matplotlib"},
        ),
    ],
)
def test_heavy_imports_are_lazy(arguments, unwanted, song, music):
    music[0].save(song.with_name("a.mid"))
    code = (
        f"import sys; from amt_jax.cli.main import main; assert main({arguments}) == 0; print(*sys.modules)"
    )
    loaded = subprocess.check_output(
        [sys.executable, "-c", code], cwd=song.parent, text=True, env=on_one_device()
    ).split()
    assert "amt_jax.cli.main" in loaded and not unwanted & set(loaded)


@pytest.mark.parametrize(
    ("before", "threads"),
    [("pass", "1"), ("os.environ[name] = '3'", "3"), ("import numpy", "None")],
    ids=["by default", "as the user set", "inside a running program"],
)
def test_openblas_threads(before, threads, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    code = (
        f"import os; name = 'OPENBLAS_NUM_THREADS'; {before}; from amt_jax.cli.main import main;"
        "main(['transcribe', 'absent.wav', '--start', '-1']); print(os.environ.get(name))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == threads


def test_a_file_with_no_samples_is_named(cli, tmp_path):
    soundfile.write(tmp_path / "blank.aiff", np.zeros(0), 16_000)
    assert "blank.aiff: no notes" in cli("transcribe", tmp_path / "blank.aiff", "-o", tmp_path).err
