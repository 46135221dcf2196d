"""The page's sound in Firefox, on a virtual sound card."""

import os
import subprocess

import pytest
from toys import wait_until
from web.driving import part
from web.firefox import launched

import amt_jax

pytestmark = pytest.mark.usefixtures("one_device")


def test_it_plays_saves_and_records(address, shelf, speakers, song, music, tmp_path):
    (expected := amt_jax.transcribe(song)).save(tmp_path / "expected.mid")
    with launched(tmp_path, speakers) as firefox:
        firefox.begin(address, shelf)
        firefox.drop(song)
        firefox.shows(notes=len(expected))
        firefox.click("[value=both]")
        firefox.click("#play")
        firefox.until("spy.heard() === '1001'")
        firefox.click("[data-format=mid]")
        wait_until(lambda: (tmp_path / "song.mid").exists() and (tmp_path / "song.mid").stat().st_size)
        assert (tmp_path / "song.mid").read_bytes() == (tmp_path / "expected.mid").read_bytes()

        firefox.click("#microphone")
        firefox.shows(phase="live")
        subprocess.run(["paplay", song], env=os.environ | speakers, check=True)
        firefox.click("#microphone")
        firefox.shows(phase="done", name=part("take "), model="auto", error=None, kept="Kept")
        firefox.reload()
        firefox.shows(phase="done", name=part("take "))
        taken = amt_jax.read_notes(firefox.save("csv"))
        assert taken.pitch.tolist() == amt_jax.transcribe(firefox.save("wav")).pitch.tolist()
        assert len(set(taken.pitch) & set(music[0].pitch)) >= 5
