import io
import os
import struct
import threading
import tracemalloc

import av
import numpy as np
import pytest
import scipy.signal
import soundfile
from audio_forms import FORMS, add_sound

from amt_jax.audio.decode import open_audio
from amt_jax.errors import InputError


def read_audio(*arguments, **options):
    return np.concatenate([np.empty(0, np.float32), *open_audio(*arguments, **options)])


def wav_header(rate=16_000, channels=1, size=64):
    layout = struct.pack("<IHHIIHH", 16, 1, channels, rate, rate * channels, channels, 8)
    return b"RIFF" + struct.pack("<I", 36 + size) + b"WAVEfmt " + layout + b"data" + struct.pack("<I", size)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"rate": 10**6}, "sample rate"),
        ({"channels": 65, "size": 650}, "channels"),
        ({"rate": 1_000, "size": 10**8}, "24 hours"),
    ],
)
def test_limits_are_refused_on_opening(tmp_path, header, message):
    with (tmp_path / "big.wav").open("wb") as file:
        file.write(wav_header(**header))
        file.truncate(44 + header.get("size", 64))
    with pytest.raises(InputError, match=message):
        open_audio(tmp_path / "big.wav", 16_000)


@pytest.mark.parametrize("form", ["wav_16_bit", "flac", "mp3", "ogg"])
def test_a_truncated_file_gives_what_it_has_with_a_warning(form, music, tmp_path, caplog):
    path = FORMS[form](tmp_path, music[1], 16_000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    audio = read_audio(path, 16_000)
    assert 0.3 < len(audio) / len(music[1]) < 0.9 and "cut short" in caplog.text
    assert np.corrcoef(audio[:30_000], music[1][:30_000])[0, 1] > 0.95


@pytest.mark.parametrize("form", ["wav_float_44k", "mp3", "m4a"])
def test_a_time_range_is_a_slice_of_the_whole(form, music, tmp_path):
    path = FORMS[form](tmp_path, music[1], 16_000)
    part, whole = read_audio(path, 16_000, start=2, end=3), read_audio(path, 16_000)
    assert len(part) == 16_000
    np.testing.assert_allclose(part[200:-200], whole[32_200:47_800], atol=1e-3)


def test_a_long_file_streams_in_little_memory_and_keeps_its_clock(tmp_path):
    audio = np.zeros(600 * 22_050, np.int16)
    audio[599 * 22_050] = 30_000
    soundfile.write(tmp_path / "long.flac", audio, 22_050)
    tracemalloc.start()
    position, clicks = 0, []
    for block in open_audio(tmp_path / "long.flac", 16_000):
        clicks += list(position + np.flatnonzero(block > 0.5))
        position += len(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert clicks == [599 * 16_000] and peak < 10e6


TONE = (0.5 * np.sin(np.arange(32_000) / 7)).astype("f")
TAGS = b"LIST" + (4_004).to_bytes(4, "little") + b"INFO" + b"loud" * 1_000


def with_count(path, kept):
    """Sets a WAV or AIFF file's header back to a share of its samples."""
    data = bytearray(path.read_bytes())
    name, order = (b"SSND", "big") if data.startswith(b"FORM") else (b"data", "little")
    for at in (4, data.index(name) + 4, *([data.index(b"COMM") + 10] if order == "big" else [])):
        data[at : at + 4] = int(int.from_bytes(data[at : at + 4], order) * kept).to_bytes(4, order)
    path.write_bytes(data)


@pytest.mark.parametrize("after", [b"", TAGS, b"TAG" + b"x" * 125], ids=["nothing", "chunks", "a tag"])
@pytest.mark.parametrize(
    ("name", "subtype", "kept"),
    [("a.wav", "PCM_16", 0.25), ("a.wav", "PCM_24", 0.5), ("a.wav", "FLOAT", 0.5), ("a.wav", "PCM_16", 1)],
)
def test_all_the_sound_is_read_whatever_the_header_counts(tmp_path, caplog, name, subtype, kept, after):
    soundfile.write(path := tmp_path / name, np.stack([TONE, TONE], 1), 16_000, subtype)
    with_count(path, kept)
    path.write_bytes(path.read_bytes() + after)
    np.testing.assert_allclose(read_audio(path, 16_000), TONE, atol=1e-4)
    assert ("holds 2.0 s" in caplog.text) == (kept < 1)


@pytest.mark.parametrize(("name", "kept"), [("a.aiff", 0.5), ("a.wav", 0)])
def test_other_stale_headers(tmp_path, name, kept):
    soundfile.write(path := tmp_path / name, TONE, 16_000)
    with_count(path, kept)
    np.testing.assert_allclose(read_audio(path, 16_000), TONE, atol=1e-4)


def test_the_first_track_with_sound_is_read_unless_one_is_chosen(tmp_path, caplog):
    with av.open(str(path := tmp_path / "three.mkv"), "w") as file:
        file.mux([x for gain in (0, 0.5, 1) for x in add_sound(file, "flac", gain * TONE, 16_000)])
    np.testing.assert_allclose(read_audio(path, 16_000, track=3), TONE, atol=1e-4)
    assert not read_audio(path, 16_000, track=1).any() and not caplog.text
    np.testing.assert_allclose(read_audio(path, 16_000), 0.5 * TONE, atol=1e-4)
    assert "3 audio tracks (1: flac mono, 2: flac mono, 3: flac mono); using track 2" in caplog.text
    with pytest.raises(InputError, match="no track 4, only 3 audio tracks"):
        open_audio(path, 16_000, track=4)


@pytest.mark.parametrize(
    "name", ["ac3.mp4", "alac.mov", "chained.ogg", "second-track.mp4", "stale-header.wav"]
)
def test_files_as_people_save_them_are_whole_and_on_time(shared, name):
    audio, clean = (read_audio(shared / "data/faults" / x, 16_000) for x in (name, "clean.flac"))
    assert abs(len(audio) - len(clean)) < 400
    for part in (slice(0, 32_000), slice(90_000, 122_000)):
        assert scipy.signal.correlate(audio[part], clean[part]).argmax() == 31_999  # a lag of no samples


def test_a_flac_file_with_a_hole_is_refused(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", np.tile(TONE, 5), 16_000)
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 300] = bytes(300)
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"a\.flac: it is damaged after 4 s"):
        read_audio(path, 16_000)


def test_a_chain_of_ogg_streams_may_change_its_rate_and_channels(tmp_path, caplog):
    """Each fills several pages. FFmpeg misjudges the end of a stream of one page, by up to 20 ms."""
    with (path := tmp_path / "chain.ogg").open("wb") as chain:
        for rate, channels in ((16_000, 1), (44_100, 2), (22_050, 1)):
            tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(20 * rate) / rate)
            soundfile.write(link := io.BytesIO(), np.stack([tone] * channels, 1), rate, format="OGG")
            chain.write(link.getvalue())
    audio = read_audio(path, 16_000)
    assert abs(len(audio) - 60 * 16_000) < 10 and not caplog.text
    assert [np.abs(np.fft.rfft(part, 16_000)).argmax() for part in np.array_split(audio, 3)] == [440] * 3


@pytest.mark.parametrize(("scale", "stray"), [(1, 150), (1, -1e30), (2**15, 1e12), (2**15, 0), (2**31, 0)])
def test_a_float_arrays_scale_is_judged_from_the_bulk_of_its_samples(scale, stray):
    samples = TONE * scale
    samples[0] = stray
    np.testing.assert_allclose(read_audio(samples, 16_000, sample_rate=16_000), TONE, atol=1e-3)


@pytest.mark.parametrize("peak", [60, 34_000], ids=["quiet", "overshooting"])
def test_16_bit_values_are_known_in_floats(peak):
    samples = np.rint(2 * peak * TONE)
    np.testing.assert_allclose(read_audio(samples, 16_000, sample_rate=16_000), samples / 2**15, atol=1e-6)


def test_bytes_open_files_and_pipes_are_read_and_leave_no_copy(tmp_path, monkeypatch):
    data = FORMS["m4a"](tmp_path, TONE, 16_000).read_bytes()  # which needs seeking
    expected = read_audio(tmp_path / "aac.m4a", 16_000)
    (copies := tmp_path / "copies").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(copies))
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    for source in (data, io.BytesIO(data), pipe):
        np.testing.assert_array_equal(read_audio(source, 16_000), expected)
    assert not list(copies.iterdir())
    with pytest.raises(InputError, match=r"^the audio bytes: not audio"):
        open_audio(b"no audio here", 16_000)


@pytest.mark.parametrize("library", ["jax.numpy", "torch"])
def test_other_libraries_arrays(library):
    module = pytest.importorskip(library)
    samples = module.asarray(TONE, dtype=module.bfloat16)
    samples = samples.requires_grad_() if library == "torch" else samples
    np.testing.assert_allclose(read_audio(samples, 16_000, sample_rate=16_000), TONE, atol=1e-2)
