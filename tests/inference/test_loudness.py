"""Velocities are the network's own, unless a recording is too quiet to hear."""

import re

import numpy as np
import pytest

import amt_jax
from amt_jax.notes.notes import changed
from amt_jax.synthesis.instruments import default_instrument

pytestmark = pytest.mark.usefixtures("one_device")

RATE = 16_000


def test_soft_and_loud_playing_get_their_own_velocities_and_dynamics(music):
    def heard(velocity):
        notes = changed(music[0], velocity=np.full(len(music[0]), velocity))
        return amt_jax.transcribe(default_instrument().render(notes, RATE), RATE, model="piano")

    soft, loud = heard(40), heard(110)
    assert loud.velocity.mean() > soft.velocity.mean() + 25
    marks = [set(re.findall(r"<dynamics>\s*<(\w+)", amt_jax.notate(x).musicxml)) for x in (soft, loud)]
    assert marks[0] in ({"pp"}, {"p"}) and marks[1] in ({"mf"}, {"f"}, {"ff"})


def test_a_very_quiet_recording_stays_audible_and_keeps_its_accents(music):
    quiet = amt_jax.transcribe(music[1] / 100, RATE, model="piano")
    assert quiet.velocity.mean() == pytest.approx(41, abs=0.5) and np.ptp(quiet.velocity) > 5


def test_real_recordings_means_are_near_the_truth(shared):
    errors = [
        amt_jax.transcribe(path).velocity.mean()
        - amt_jax.read_notes(path.with_suffix(".mid")).velocity.mean()
        for path in (shared / "data/grands/report").glob("*.flac")
    ]
    assert len(errors) == 6 and np.abs(errors).mean() <= 7
