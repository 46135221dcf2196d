"""`listen` with the real PortAudio, on a virtual sound card."""

import ctypes.util
import json
import os
import subprocess
from pathlib import Path

from toys import finish, require, start

import amt_jax


def test_what_the_microphone_hears_is_printed_and_saved(speakers, song, music, tmp_path):
    require(ctypes.util.find_library("portaudio"), "libportaudio2")
    require(any(Path("/usr/lib").glob("*/alsa-lib/*_pcm_pulse.so")), "libasound2-plugins")
    listening = start("listen", "-o", tmp_path / "take.csv", **speakers)
    try:
        assert json.loads(listening.stdout.readline()) == {"type": "ready"}
        subprocess.run(["paplay", song], env=os.environ | speakers, check=True)
    finally:
        listening.terminate()  # a job in the background ignores Ctrl-C
    events = [json.loads(line) for line in finish(listening)[0].splitlines()]
    saved = amt_jax.read_notes(tmp_path / "take.csv")
    assert set(saved.pitch) <= {event["pitch"] for event in events if event["type"] == "note_on"}
    assert len(set(saved.pitch) & set(music[0].pitch)) >= 5
