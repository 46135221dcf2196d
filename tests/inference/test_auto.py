import numpy as np
import pytest

import amt_jax
from amt_jax.audio.decode import open_audio
from amt_jax.audio.encode import write_wav
from amt_jax.audio.opening import Opening
from amt_jax.inference.choosing import is_piano

pytestmark = pytest.mark.usefixtures("one_device")

RATE = 16_000


@pytest.fixture(scope="module")
def sung():
    pitch = np.repeat([60, 64, 67], RATE // 2) + 0.4 * np.sin(2 * np.pi * 5.5 * np.arange(24_000) / RATE)
    phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitch - 69) / 12)) / RATE
    return np.pad(0.05 * sum(np.sin(k * phase) / k for k in range(1, 9)), RATE // 4)


def test_each_recording_gets_its_models_notes_and_an_error_keeps_its_turn(music, sung):
    played = music[1][: 2 * RATE]
    hearings = list(amt_jax.load("auto", lowest=50).each([played, sung, "absent.wav", sung], RATE))
    assert [hearings[i].picked for i in (0, 1, 3)] == ["piano", "general", "general"]
    assert hearings[0].notes() == amt_jax.transcribe(played, RATE, lowest=50)
    assert hearings[1].notes() == hearings[3].notes() == amt_jax.transcribe(sung, RATE, model="general")
    assert hearings[1].notes().pitch.tolist() == [60, 64, 67] and set(hearings[1].notes().program) == {48}
    with pytest.raises(amt_jax.InputError):
        hearings[2].notes()


def test_the_command_says_which_and_its_default_points_to_general(cli, sung, tmp_path):
    write_wav(take := tmp_path / "take.wav", sung, RATE)
    outcome = cli("transcribe", take, "--model=auto", "--pedal", "-o", tmp_path / "auto.mid")
    assert (outcome.status, outcome.err) == (0, f"{take}: using the model general\n")
    assert cli("transcribe", take, "-o", tmp_path / "piano.mid").err.count("try --model general") == 1
    assert cli("export", "auto", "-o", tmp_path / "a.safetensors").refused(2, "only for transcribing")


def test_neither_level_nor_leading_silence_matters(music, sung):
    def judged(audio):
        return is_piano(Opening(open_audio(audio, RATE, sample_rate=RATE)))

    assert judged(music[1] / 100) and not judged(sung / 100) and not judged(np.pad(sung, (40 * RATE, 0)))
    assert judged(np.zeros(0)) and judged(np.zeros(RATE)) and judged(np.ones(3))


@pytest.mark.parametrize("options", [{"onset_threshold": 2}, {"tuning": 44}, {"program": 128}])
def test_a_wrong_option_is_refused_before_any_recording(options):
    with pytest.raises(amt_jax.InputError):
        amt_jax.load("auto", **options)


@pytest.mark.parametrize("folder", ["grands/report", "voice/test", "violin/test", "ensemble/test"])
def test_real_recordings_are_told_apart(shared, folder):
    paths = [path for path in (shared / "data" / folder).iterdir() if path.suffix in (".flac", ".ogg")]
    assert {is_piano(Opening(open_audio(path, RATE, end=10))) for path in paths} == {"grands" in folder}
