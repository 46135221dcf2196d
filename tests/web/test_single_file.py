"""What the page in one file gives away."""

import base64
import json
import re

import numpy as np
import pytest

from amt_jax.audio.decode import open_audio
from amt_jax.audio.encode import write_wav

pytestmark = pytest.mark.usefixtures("one_device")


def excerpt(cli, source, start, end, tmp_path):
    """The page's text, its bundle, and its sound."""
    path = tmp_path / "excerpt.html"
    assert cli("transcribe", source, "--start", start, "--end", end, "-o", path).status == 0
    page = path.read_text("utf-8")
    bundle = json.loads(re.search(r'id="bundle">(.*?)</script>', page)[1])
    return page, bundle, np.concatenate([*open_audio(base64.b64decode(bundle["mp3"]), 16_000)])


def test_an_excerpts_page_holds_no_other_sound_and_no_path(cli, music, tmp_path):
    tone = 0.9 * np.sin(np.arange(32_000) / 3)
    piano = 0.2 * music[1][:48_000] / np.abs(music[1]).max()
    write_wav(source := tmp_path / "private/take.wav", np.concatenate([tone, piano, tone]), 16_000)
    page, bundle, sound = excerpt(cli, source, 2.1, 4.9, tmp_path)
    assert len(sound) / 16_000 == pytest.approx(2.8, abs=0.1) and 0.05 < np.abs(sound).max() < 0.3
    assert bundle["start"] == 2.1 <= bundle["notes"][0]["onset"] and bundle["name"] == "take.wav"
    assert tmp_path.name not in page


def test_the_talk_before_the_piano_is_not_in_the_page(cli, shared, tmp_path):
    _, bundle, sound = excerpt(cli, shared / "data/faults/defaults/talk-then-piano.flac", 8, 12, tmp_path)
    assert len(sound) / 16_000 == pytest.approx(4, abs=0.1) and 8 <= bundle["notes"][0]["onset"] < 12
