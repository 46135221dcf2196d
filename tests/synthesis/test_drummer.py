import numpy as np
import pytest
import soundfile

from amt_jax import InputError, Notes, Part
from amt_jax.synthesis.drummer import drum_part, play_drums
from amt_jax.synthesis.instruments import default_soundfont
from amt_jax.synthesis.kits import kits_of

RATE = 16_000
DRUMS = Part("", drums=True)


def hits(onsets, keys, velocity=100):
    return Notes(onsets, np.add(onsets, 0.1), keys, np.resize(velocity, len(keys)), parts=[DRUMS])


def write_kit(folder, drums):
    """Each drum has a steady sine for each layer, softest first, after 50 ms of silence."""
    folder.mkdir(parents=True)
    time, xml = np.arange(2 * RATE) / RATE, ""
    for name, layers in drums.items():
        xml += f"<instrument><name>{name}</name>"
        for rank, hertz in reversed(list(enumerate(layers))):
            if hertz:
                wave = np.pad(0.5 * np.sin(2 * np.pi * hertz * time), (800, 0))
                soundfile.write(folder / f"{hertz}.wav", wave, RATE)
            xml += f"<layer><filename>{hertz}.wav</filename><min>{rank / len(layers)}</min></layer>"
        xml += "</instrument>"
    namespace = "http://www.hydrogen-music.org/drumkit"
    (folder / "drumkit.xml").write_text(f'<drumkit_info xmlns="{namespace}">{xml}</drumkit_info>')
    return str(folder)


def play(notes, specs, seed=0):
    return play_drums(notes, specs, 2 * RATE, RATE, np.random.default_rng(seed))


def test_hydrogens_drums_are_known_by_their_names(tmp_path):
    names = {
        **{"BassDrum": [35, 36], "Pearl Side Stick": [37], "Snare Rock": [38, 40], "Snare Roll": []},
        **{"Closed HH": [42], "Hat 1 Pd": [44], "Hi Hat Opened": [46], "Floor Tom": [41, 43]},
        **{"Tom (Custom)": [45, 47], "tomhi2": [48, 50], "Ride (Custom)": [51, 59], "Ride Bell": [53]},
        **{"Cowbell": [56], "Crash": [49, 57], "Crash/Ride": [], "Whistle": []},
    }
    for number, (name, keys) in enumerate(names.items()):
        (kit,) = kits_of(write_kit(tmp_path / str(number), {name: [100]}))
        assert [key for key in range(128) if kit.drums(key)] == keys, name
    assert len(kits_of(str(tmp_path))) == len(names)


def test_a_hit_sounds_at_its_onset_on_the_layer_of_its_velocity(tmp_path, strongest_hz):
    kit = write_kit(tmp_path / "kit", {"Snare": [200, 800]})
    soft, hard = (play(hits([0.5], [38], velocity), [kit])[0] for velocity in (20, 120))
    assert not hard[:8_000].any() and np.abs(hard[:8_040]).max() > 0.5 * np.abs(hard).max()
    assert strongest_hz(hard, RATE) / strongest_hz(soft, RATE) == pytest.approx(4, rel=0.01)
    assert hard.std() > 4 * soft.std()


def test_drums_are_retuned_and_swapped_between_kits(tmp_path, strongest_hz):
    kits = [write_kit(tmp_path / str(x), {"Kick": [x], "Snare": [10 * x]}) for x in (100, 200)]
    kick, snare = np.array(
        [
            [strongest_hz(half, RATE) for half in (audio[:4_000], audio[-4_000:])]
            for audio in (play(hits([0, 1.75], [36, 38], [1, 127]), kits, seed)[0] for seed in range(40))
        ]
    ).T
    assert 2 < ((kick > 141) != (snare > 1_410)).sum() < 20
    semitones = 12 * np.log2(kick / np.where(kick > 141, 200, 100))
    assert np.abs(semitones).max() < 2.6 and semitones.std() > 1


@pytest.mark.parametrize(("key", "rings"), [(42, False), (44, False), (36, True)])
def test_a_hi_hat_that_closes_stops_ringing(tmp_path, key, rings):
    kit = write_kit(tmp_path / "kit", {"Open HH": [3_000]})
    audio, _ = play(hits([0, 0.25], [46, key]), [kit])
    assert audio[3_900:4_000].any() and audio[4_500:].any() == rings


def test_a_drum_that_no_kit_has_is_not_labelled(tmp_path):
    kit = write_kit(tmp_path / "kit", {"Kick": [100], "Snare": [None]})  # whose sample is missing
    assert play(hits([0, 1], [36, 38]), [kit])[1] == hits([0], [36])


def test_every_kit_of_a_soundfont_strikes_each_drum():
    kits = kits_of(str(default_soundfont()))
    assert [bool(kit.drums(52)) for kit in kits] == [True] * 3 + [False] + [True] * 3  # one's is reversed
    audio, played = play(hits([0.1, 0.5, 1], [36, 38, 42]), [str(default_soundfont())])
    assert len(played) == 3 and not audio[:1_600].any() and audio[1_600:1_700].any()


def test_rolands_keys_become_general_midis():
    groove = hits([0, 1, 2, 3, 4, 4], [22, 26, 58, 20, 22, 42])
    assert drum_part(groove) == hits([0, 1, 2, 4], [42, 46, 43, 42])
    band = Notes.join({DRUMS: hits([0], [58]), Part("Bass", 33): Notes([0], [1], [40], [64])})
    assert drum_part(band).pitch.tolist() == [58]


def test_what_is_no_kit_is_refused(tmp_path, write_sf2):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/drumkit.xml").write_text("<drumkit_info>")
    for spec, cause in (
        (tmp_path / "broken", "not a Hydrogen kit"),
        (tmp_path / "absent", "no drum kit"),
        (write_sf2([{53: 0}]), "no drum kit"),
        (tmp_path / "absent.sf2", "can be read"),
    ):
        with pytest.raises(InputError, match=cause):
            kits_of(str(spec))
