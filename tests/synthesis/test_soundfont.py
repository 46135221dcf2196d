import numpy as np
import pytest

from amt_jax.errors import InputError
from amt_jax.notes.notes import Notes
from amt_jax.synthesis.instruments import load_instrument
from amt_jax.synthesis.soundfont import SoundFont

RATE = 16000
CUTOFF, DECAY, SUSTAIN, KEYS, VELOCITIES, ATTENUATION = 8, 36, 37, 43, 44, 48
COARSE, FINE, SAMPLE, MODES, ROOT = 51, 52, 53, 54, 58
LOOPED = {MODES: 1, SAMPLE: 0}
LAYERED = [{MODES: 1}, {VELOCITIES: 63 << 8, SAMPLE: 0}, {VELOCITIES: 127 << 8 | 64, SAMPLE: 1}]


def record(path, key=69, velocity=124):
    return SoundFont(path, 5).record(key, velocity, RATE, 1.0)


def decibels(audio, reference):
    return 20 * np.log10(audio.std() / reference.std())


@pytest.mark.parametrize(
    ("zone", "preset", "key", "cents"),
    [
        ({}, {}, 69, 0),
        ({}, {}, 57, -1200),
        ({ROOT: 62}, {}, 69, 700),
        ({COARSE: 2, FINE: -30}, {COARSE: 1}, 69, 270),
    ],
)
def test_tuning(write_sf2, strongest_hz, zone, preset, key, cents):
    audio = record(write_sf2([zone | LOOPED], preset), key)
    assert strongest_hz(audio, RATE) == pytest.approx(440 * 2 ** (cents / 1200), abs=0.2)


def test_velocity_and_key_pick_the_zone(write_sf2, strongest_hz):
    path = write_sf2(LAYERED, {KEYS: 72 << 8 | 66})
    assert list(SoundFont(path, 5).layers) == [66, 69, 72]
    assert [strongest_hz(record(path, velocity=v), RATE) for v in (60, 68)] == [440, 880]


def test_a_compressed_sample_is_decoded_and_looped(write_sf2):
    plain, packed = write_sf2(LAYERED), write_sf2(LAYERED, compressed=True)
    np.testing.assert_array_equal(record(packed, velocity=60), record(plain, velocity=60))
    assert decibels(record(packed) - record(plain), record(plain)) < -25


def test_only_a_looped_sample_lasts_and_a_zone_overrides_the_global_one(write_sf2):
    looped = record(write_sf2([{MODES: 1}, {SAMPLE: 0}]))
    assert np.abs(looped[-1000:-200]).max() == pytest.approx(20000 / 32768, rel=0.02)
    assert not record(write_sf2([{MODES: 1}, {MODES: 0, SAMPLE: 0}]))[RATE // 5 :].any()


def test_attenuation_and_volume_envelope(write_sf2):
    plain = record(write_sf2([LOOPED]))
    assert decibels(record(write_sf2([{ATTENUATION: 100} | LOOPED])), plain) == pytest.approx(-4, abs=0.01)
    decayed = record(write_sf2([{DECAY: 0, SUSTAIN: 500} | LOOPED]))
    assert decibels(decayed[3900:4100], plain) == pytest.approx(-24, abs=0.5)
    assert decibels(decayed[10000:], plain) == pytest.approx(-48, abs=0.5)


def test_a_modulator_moves_the_cutoff_with_velocity(write_sf2):
    plain = record(write_sf2(LAYERED), velocity=4)
    path = write_sf2([{CUTOFF: 5700, MODES: 1}, *LAYERED[1:]], modulators=[(2, CUTOFF, 2540)])
    assert decibels(record(path, velocity=60), plain) == pytest.approx(-3, abs=0.3)
    assert decibels(record(path, velocity=4), plain) == pytest.approx(-11.5, abs=0.5)


def test_a_concave_modulator_gives_the_usual_velocity_curve(write_sf2):
    plain = record(write_sf2([LOOPED]), velocity=60)
    curved = record(write_sf2([LOOPED], modulators=[(0x502, ATTENUATION, 960)]), velocity=60)
    assert decibels(curved, plain) == pytest.approx(40 * np.log10(60 / 127), abs=0.01)


def test_errors_name_the_file_and_the_cure(write_sf2, tmp_path):
    path = write_sf2([LOOPED])
    with pytest.raises(InputError, match=r"sines\.sf2: .*preset 0.*try one of 5"):
        load_instrument(str(path))
    with pytest.raises(InputError, match=r"absent\.sf2: No such file"):
        load_instrument(str(tmp_path / "absent.sf2"))
    whole = path.read_bytes()
    for content in (b"", b"RIFF", b"not a SoundFont at all", whole[:-1], whole.replace(b"igen", b"junk")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"sines\.sf2: damaged"):
            load_instrument(f"{path}:5")
    with pytest.raises(InputError, match="too few keys"):
        load_instrument(f"{write_sf2([{KEYS: 61 << 8 | 61} | LOOPED])}:5")


@pytest.mark.filterwarnings("error")
def test_damaged_tables_play_or_are_refused(write_sf2, tmp_path):
    whole = np.fromfile(write_sf2(LAYERED, modulators=[(2, CUTOFF, 2400)]), np.uint8)
    rng = np.random.default_rng(0)
    played = 0
    for attempt in range(100):
        damaged, path = whole.copy(), tmp_path / f"{attempt}.sf2"
        damaged[rng.integers(whole.tobytes().index(b"pdta"), len(whole), 4)] = rng.integers(256, size=4)
        damaged.tofile(path)
        try:
            audio = load_instrument(f"{path}:5").render(Notes([0], [0.1], [69], [90]), 2000)
        except InputError:
            continue
        assert np.abs(audio).max() < 1
        played += 1
    assert 10 < played < 90
