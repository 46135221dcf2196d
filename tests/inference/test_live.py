import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import soxr

import amt_jax
from amt_jax.codecs.events import to_notes

pytestmark = pytest.mark.usefixtures("one_device")


def streamed(audio, rate, cuts):
    listener = amt_jax.listen(rate)
    events = [event for block in np.split(audio, cuts) for event in listener.push(block)]
    return to_notes(events + listener.finish(), listener.decoding)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_streaming_gives_the_notes_of_the_whole_however_it_is_cut(music, rate):
    audio = soxr.resample(np.tile(music[1], 3)[:-40_000], 16_000, rate)  # past one chunk, and cut mid-note
    whole, at_once = amt_jax.transcribe(audio, rate, model="live"), streamed(audio, rate, [])
    assert streamed(audio, rate, np.sort(np.random.default_rng(0).integers(0, len(audio), 900))) == at_once
    assert at_once.pitch.tolist() == whole.pitch.tolist() and len(whole) > 60
    np.testing.assert_allclose([at_once.onset, at_once.offset], [whole.onset, whole.offset], atol=1e-4)


def test_16_bit_values_may_be_held_as_floats(music):
    samples = np.rint(music[1][:32_000] * 2**15).astype(np.int16)
    samples[:800] = np.arange(800) % 7 - 3  # a quiet opening, which floats of full scale 1 might be too
    cuts, expected = np.arange(400, 32_000, 400), streamed(samples, 16_000, [])
    assert len(expected) and streamed(samples.astype(np.float32), 16_000, cuts) == expected
    assert streamed(samples + 0.25, 16_000, []).pitch.tolist() == expected.pitch.tolist()
    with_strays = samples / 2**15
    with_strays[[1_000, 1_500]] = 5_000, np.nan
    assert streamed(with_strays, 16_000, cuts).pitch.tolist() == expected.pitch.tolist()


def test_a_listener_assumes_the_standard_tuning(music):
    sharp = soxr.resample(music[1], 452, 440)
    heard = streamed(sharp, 16_000, []).pitch.tolist()
    assert heard == amt_jax.transcribe(sharp, 16_000, model="live", tuning=440).pitch.tolist()
    assert heard != amt_jax.transcribe(sharp, 16_000, model="live").pitch.tolist()


def test_it_hears_the_notes_within_its_stated_look_ahead(music):
    listener, delays, events = amt_jax.listen(), [], []
    for block in np.array_split(music[1], len(music[1]) // 64):
        events += (settled := listener.push(block))
        delays += [listener.seconds - event.time for event in settled if event.type == "note_on"]
    assert amt_jax.score(music[0], to_notes(events + listener.finish(), listener.decoding))["note_f1"] >= 0.9
    # In the audio's own time: the look-ahead, a frame and a half, and a block.
    assert max(delays) <= 0.064 + 1.5 * 0.032 + 0.005


@pytest.mark.parametrize(
    ("options", "samples", "words"),
    [
        ({"model": "piano"}, [], "needs to hear what comes later"),
        ({"monophonic": True}, [], "would have to wait"),
        ({}, np.zeros((9, 2)), "one channel"),
        ({}, np.zeros(9, np.int32), "16-bit"),
        ({}, np.full(9, 2.0**22), "scale them"),
    ],
)
def test_mistakes(options, samples, words):
    with pytest.raises(amt_jax.InputError, match=words):
        amt_jax.listen(**options).push(samples)


@pytest.mark.parametrize("interrupted", [False, True])
def test_the_command_prints_events_as_they_come_and_saves_them(music, tmp_path, interrupted):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would hand on SIG_IGN
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["amt-jax", "listen", "-", "-o", tmp_path / "heard.csv"], **pipes) as process:
        assert json.loads(process.stdout.readline()) == {"type": "ready"}
        samples = (music[1] * 2**15).astype("<i2").tobytes()
        for part in (samples[:1_001], samples[1_001:]):  # half a sample must wait for the other half
            process.stdin.write(part)
            process.stdin.flush()
        events = [json.loads(process.stdout.readline()) for _ in range(10)]
        process.send_signal(signal.SIGINT) if interrupted else process.stdin.close()
        events += map(json.loads, process.stdout)
    strikes = sorted((event["time"], event["pitch"]) for event in events if event["type"] == "note_on")
    assert process.returncode == 0 and len(events) == 2 * len(strikes)
    assert amt_jax.read_notes(tmp_path / "heard.csv").onset == pytest.approx(
        [x for x, _ in strikes], abs=1e-4
    )


def test_a_missing_audio_library_or_an_existing_file_gets_one_line(cli, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert cli("listen").refused(1, "PortAudio", "libportaudio2")
    (tmp_path / "take.mid").touch()
    assert cli("listen", "-o", tmp_path / "take.mid").refused(1, "--overwrite")
