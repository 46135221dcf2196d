"""The README's commands, run as a user runs them: installed, away from the checkout, on compressed sound."""

import json
import os
import subprocess
import urllib.request
import uuid

import pytest
from audio_forms import encoded
from toys import finish, on_one_device, start

import amt_jax

pytestmark = pytest.mark.every_version

# PYTHONWARNINGS cannot name a package's modules, since it takes no pattern.
SHOW_OUR_WARNINGS = r"import warnings; warnings.filterwarnings('default', module=r'amt_jax(\.|$)')"


@pytest.fixture
def warning(tmp_path_factory):
    """An environment in which Python prints every warning that our code causes, deprecations too."""
    (folder := tmp_path_factory.mktemp("site")).joinpath("sitecustomize.py").write_text(SHOW_OUR_WARNINGS)
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


@pytest.fixture
def run(tmp_path, warning):
    def run(command, **options):
        variables = on_one_device(**warning)
        done = subprocess.run(command.split(), cwd=tmp_path, env=variables, capture_output=True, **options)
        assert done.returncode == 0 and b"Warning" not in done.stderr, done.stderr.decode()
        return done.stdout.decode()

    return run


def test_a_deprecated_call_in_one_of_our_modules_would_fail_these_tests(run, tmp_path):
    (tmp_path / "old.py").write_text(
        "import warnings; warnings.warn('old', DeprecationWarning, stacklevel=2)"
    )
    (tmp_path / "a.csv").write_text("onset,offset,pitch,velocity\n0,1,60,64\n")
    with pytest.raises(AssertionError, match=r"registry\.py:\d+: DeprecationWarning: old"):
        run("amt-jax score a.csv a.csv --import old.py")


def test_demo(run, tmp_path):
    assert float(run("amt-jax demo").split()[-1]) > 0.9
    assert (tmp_path / "amt-jax-demo/demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("piano.mp3", "libmp3lame", ""),
        pytest.param("singing.m4a", "aac", "--model general", marks=pytest.mark.slow),
    ],
)
def test_transcribe(run, music, tmp_path, name, codec, options):
    path = encoded(name, codec)(tmp_path, music[1], 16_000)
    run(f"amt-jax transcribe {name} {options}")
    heard = amt_jax.read_notes(path.with_suffix(".mid"))
    assert amt_jax.score(music[0], heard)["note_f1"] > 0.85
    assert len(heard.to_pretty_midi().instruments[0].notes) == len(heard)


def test_listen(run, music):
    lines = run("amt-jax listen -", input=(music[1] * 2**15).astype("<i2").tobytes()).splitlines()
    assert sum(json.loads(line)["type"] == "note_on" for line in lines) > 25


def test_serve(music, tmp_path, warning):
    from websockets.sync.client import connect

    server = start("serve", "--port=0", "--no-browser", "--no-keep", **warning)
    try:
        address = server.stdout.readline().strip()
        mp3 = encoded("piano.mp3", "libmp3lame")(tmp_path, music[1], 16_000).read_bytes()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        work = f"{address}api/works/{uuid.uuid4()}"
        direct.open(urllib.request.Request(f"{work}/sound", mp3, method="PUT")).close()
        with direct.open(f"{work}/transcriptions", b"") as answer:
            key = json.loads(answer.readlines()[-1])["id"]
        with direct.open(f"{address}api/transcriptions/{key}") as answer:
            assert len(json.load(answer)["notes"]) > 25
        with connect(f"{address.replace('http', 'ws')}api/live?rate=16000") as socket:
            assert json.loads(socket.recv()) == [{"type": "ready"}]
    finally:
        server.terminate()
    assert "Warning" not in finish(server, -15)[1]


@pytest.mark.slow
def test_prepare_train_resume_and_evaluate(run):
    run("amt-jax prepare synthetic/smoke --data-dir data")
    train = "amt-jax train --config onsets_frames_gan:smoke --workdir run --config.data.dir=data"
    run(f"{train} --config.steps=2 --config.optimizer.name=muon --config.optimizer.average=0.9")
    run(train)
    assert "Note" in run("amt-jax evaluate --model run --dataset synthetic/smoke --data-dir data")
