import shutil

import numpy as np
import pytest
from trees import listing

from amt_jax import InputError, Notes, Part
from amt_jax.data.datasets import open_dataset
from amt_jax.data.preparing import prepare
from amt_jax.synthesis.instruments import default_soundfont

FONT = str(default_soundfont())
SONG = {
    Part("Lead", 73): Notes([0.5], [1.5], [81], [90]),
    Part("Low", 33): Notes([1], [2], [45], [90]),
    Part("Birds", 123): Notes([1], [2], [60], [90]),
    Part("Hats", drums=True): Notes([0.25], [0.35], [22], [90]),
    Part("Kick", drums=True): Notes([1.75], [1.85], [36], [90]),
}


@pytest.fixture
def render(tmp_path):
    def run(files, variant="stems", song=SONG, **options):
        for name in files:
            Notes.join(song).save(tmp_path / "source" / name)
        name, data = f"synthetic/{variant}", tmp_path / "data"
        prepare(name, tmp_path / "source", data, workers=1, options=options, overwrite=True)
        return open_dataset(name, "all", data).recordings

    return run


def test_each_part_is_a_stem_and_a_song_is_their_sum(render):
    (song,) = render(["a.mid"])
    assert [stem.name for stem in song.stems] == [f"a.mid/S0{number}" for number in range(3)]
    parts = Part("Lead", 73), Part("Low", 33), Part("", drums=True)
    assert song.notes().parts == parts and [x.notes().parts for x in song.stems] == [(x,) for x in parts]
    assert song.notes().pitch.tolist() == [42, 81, 45, 36] and song.has_velocities
    assert set(song.notes().bends[:, 0]) == {1, 2}
    np.testing.assert_array_equal(song.audio(), sum(stem.audio() for stem in song.stems))
    np.testing.assert_array_equal(song.audio(9_000, 50), song.audio()[9_000:9_050])
    for stem in song.stems:
        assert stem.seconds == song.seconds
        assert np.argmax(stem.audio() != 0) / 16_000 == pytest.approx(stem.notes().onset[0], abs=0.02)


def test_varied_drums_lose_their_hi_hat_at_times_and_are_labelled_as_they_sound(render):
    onsets = np.arange(4) / 2
    song = {Part("", drums=True): Notes(onsets, onsets + 0.1, [42, 36, 42, 38], [90] * 4)}
    takes = render(["a.mid"], song=song, takes=16, vary_drums=True)
    keys = [set(take.notes().pitch.tolist()) for take in takes]
    assert {42, 36, 38} in keys and {36, 38} in keys and any(51 in x for x in keys)
    for take in takes:
        assert np.argmax(take.audio() != 0) / 16_000 == pytest.approx(take.notes().onset[0], abs=0.02)


def test_the_stems_of_a_take_are_of_one_excerpt(render):
    onsets = np.arange(40) / 2
    lines = {Part("", x): Notes(onsets, onsets + 0.3, 40 + np.arange(40), [80] * 40) for x in (0, 24)}
    takes = render(["a.mid"], song=lines, max_seconds=2, takes=2)
    assert [x.name for x in takes] == ["a.mid", "a.mid, take 2"] and takes[0].notes() != takes[1].notes()
    for take in takes:
        assert take.seconds <= 2 and take.stems[0].notes() == take.stems[1].notes()


def test_a_grace_note_on_its_main_notes_onset_is_played(render):
    onsets = np.arange(20).repeat(2) / 5
    graced = Notes(onsets, onsets + np.tile([0.01, 0.1], 20), [60, 62] * 20, [80] * 40)
    with np.errstate(divide="raise", invalid="raise"):
        assert len(render(["a.mid"], song={Part("", 53): graced})[0].notes()) == 40


def test_songs_are_split_whole_or_as_their_folders_say(render, tmp_path):
    beat = {Part("", drums=True): SONG[Part("Kick", drums=True)]}
    render([f"{number}.mid" for number in range(10)], "drums", beat, takes=2)
    splits = [{x.split(",")[0] for x in names} for names in listing("synthetic/drums", tmp_path / "data")]
    assert list(map(len, splits)) == [8, 1, 1]
    render(["test/x.mid"], "drums", beat)
    assert listing("synthetic/drums", tmp_path / "data")[1:] == ([], ["test/x.mid"])


def test_only_the_held_out_soundfont_plays_the_test_songs(render, tmp_path):
    other, files = str(shutil.copy(FONT, tmp_path / "other.sf2")), ["test/a.mid", "train/a.mid"]
    choir = {Part("", 52): Notes([0.5], [1], [60], [90])}
    sampled, sung, held_out = (
        [song.audio() for song in render(files, song=choir, **options)]
        for options in (
            {"instruments": [other]},
            {"instruments": ["voice"]},
            {"instruments": ["voice"], "test_soundfont": other},
        )
    )
    assert not np.array_equal(sampled[0], sung[0])
    np.testing.assert_equal(held_out, [sampled[0], sung[1]])


@pytest.mark.parametrize(
    ("variant", "options", "cause"),
    [
        ("stems", {"pedal": True}, "not for stems"),
        ("stems", {"kits": ["absent"]}, "no drum kit"),
        ("stems", {"test_soundfont": "."}, "give FILE.sf2"),
        ("stems", {"test_soundfont": FONT}, "training songs too"),
        ("rendered", {"kits": [FONT]}, "are for synthetic/stems"),
    ],
)
def test_options_that_do_not_fit_are_refused(render, variant, options, cause):
    with pytest.raises(InputError, match=cause):
        render(["a.mid"], variant, **options)
