import jax
import librosa
import numpy as np
import pytest

from amt_jax.audio.frontends.cqt import ConstantQ
from amt_jax.audio.frontends.framing import slide
from amt_jax.audio.frontends.log_frequency import LogFrequency
from amt_jax.audio.frontends.mel import Mel
from amt_jax.audio.frontends.regions import Regions
from amt_jax.errors import UsageError

FRONTENDS = {
    "onsets_frames": Mel(style="onsets_frames"),
    "unet": Mel(style="unet"),
    "diffroll": Mel(style="diffroll"),
    "cqt": ConstantQ(),
    "regions": Regions(count=16),
    "learned": Regions(filters="learned"),
}


def crops(frontend, frames):
    """A swelling chord in noise, loud in one crop and quiet in the other."""
    time = np.arange(frontend.samples(frames)) / frontend.sample_rate
    chord = sum(np.sin(2 * np.pi * hertz * time) for hertz in (110, 440, 1760)) * (0.1 + time / time[-1])
    noise = np.random.default_rng(0).standard_normal((2, len(time)))
    return ((chord + 0.3 * noise) * [[0.2], [0.01]]).astype("f")


def compiled(function):
    return jax.jit(lambda audio: function(audio))


def scaled(x):
    return (x - x.min()) / (x.max() - x.min())


def librosa_mel(style, audio):
    def mel(samples, **options):
        return librosa.feature.melspectrogram(
            y=samples, sr=16_000, n_fft=2048, hop_length=512, n_mels=229, pad_mode="reflect", **options
        ).T

    if style == "onsets_frames":
        return np.log(np.maximum(mel(audio[:-1], power=1, fmin=30, htk=True), 1e-5))
    if style == "unet":
        return scaled(np.log(mel(audio[:-1], fmin=30) + 1e-5))
    return scaled(np.log(mel(audio, htk=True, norm=None) / 768 + 1e-6))[:-1]


@pytest.mark.parametrize("style", ["onsets_frames", "unet", "diffroll"])
def test_mel_equals_librosa(style):
    audio = crops(FRONTENDS[style], 12)
    expected = [librosa_mel(style, crop) for crop in audio]
    np.testing.assert_allclose(compiled(FRONTENDS[style])(audio), expected, rtol=0, atol=1e-4)


def test_cqt_equals_sums_over_librosas_wavelets(monkeypatch):
    frontend = ConstantQ()
    audio = crops(frontend, 24)
    # librosa defines the bandwidth otherwise, and does not round lengths up.
    hertz = librosa.cqt_frequencies(176, fmin=27.5, bins_per_octave=24)
    lengths = np.ceil(16_000 / hertz / (2 ** (1 / 24) - 1)).astype(int)
    monkeypatch.setattr(librosa.filters, "wavelet_lengths", lambda **given: (lengths, 8_000))
    wavelets, _ = librosa.filters.wavelet(freqs=hertz, sr=16_000)
    half = wavelets.shape[1] // 2
    padded = np.pad(audio[:, :-1], ((0, 0), (half, half)), mode="reflect")
    frames = librosa.util.frame(padded, frame_length=2 * half, hop_length=512)
    expected = np.abs(wavelets @ frames).swapaxes(1, 2) * np.sqrt(lengths)
    np.testing.assert_allclose(compiled(frontend.magnitudes)(audio), expected, rtol=0, atol=1e-4)


def unit_windows(audio, frames):
    windows = np.stack([audio[:, 512 * i : 512 * i + 16_384] for i in range(frames)], 1).astype(np.float64)
    return windows / np.linalg.norm(windows, axis=-1, keepdims=True)


@pytest.mark.parametrize(
    ("filters", "cosine_window", "compress"),
    [("log", True, True), ("log", False, True), ("linear", True, True), ("linear", False, False)],
)
def test_regions_equal_direct_sums(filters, cosine_window, compress):
    frontend = Regions(filters=filters, cosine_window=cosine_window, compress=compress)
    audio = crops(frontend, 3)
    windows = unit_windows(audio, 3)
    regions = np.stack([windows[..., 512 * i : 512 * i + 4096] for i in range(25)], axis=2)
    k, n = np.arange(512), np.arange(4096)[:, None]
    phase = 2 * np.pi * n * (50 * 120 ** (k / 512) / 44_100 if filters == "log" else k / 4096)
    taper = 1 - np.cos(2 * np.pi * n / 4096) if cosine_window else 1
    power = (regions @ (taper * np.cos(phase))) ** 2 + (regions @ (taper * np.sin(phase))) ** 2

    ours = np.asarray(compiled(frontend)(audio))
    # As magnitudes, because a logarithm magnifies the rounding of a sum that happens to cancel.
    np.testing.assert_allclose(
        np.sqrt(np.exp(ours) if compress else ours), np.sqrt(power), rtol=1e-5, atol=1e-5
    )


def test_learned_filters_get_the_scaled_windows():
    audio = crops(FRONTENDS["learned"], 3)
    np.testing.assert_allclose(compiled(FRONTENDS["learned"])(audio), unit_windows(audio, 3), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "level"),
    [("onsets_frames", np.log(1e-5)), ("regions", np.log(1e-14))]
    + [(name, 0) for name in ("unet", "diffroll", "cqt", "learned")],
)
def test_one_frame_of_silence_gives_the_floor(name, level):
    features = compiled(FRONTENDS[name])(np.zeros((1, FRONTENDS[name].samples(1)), "f"))
    assert features.shape[:2] == (1, 1)
    np.testing.assert_allclose(features, level, rtol=1e-6)


@pytest.mark.parametrize(("length", "hop_length", "count"), [(8, 4, 4), (7, 3, 5), (2, 5, 4), (3, 1, 2)])
def test_slide(length, hop_length, count):
    expected = np.arange(count)[:, None] * hop_length + np.arange(length)
    ours = compiled(lambda signal: slide(signal, length, hop_length, count))(np.arange(20)[None])
    np.testing.assert_array_equal(ours[0], expected)


def test_novelty_cancels_a_steady_tone_and_bares_a_blow_that_leaves_its_level():
    time = np.arange(32_000) / 16_000
    audio = 0.1 * np.sin(2 * np.pi * 440 * time + 2 * (time >= 1)).astype("f")
    frontend = LogFrequency(windows=(2048,), novelty_windows=(2048,))
    level, novelty = 110 * np.array(jax.jit(frontend)(audio[None])).reshape(-1, 2, 98, 3)[:, :, 69 - 21, 1].T
    assert (level - novelty)[10:25].min() > 40
    assert novelty[30:34].max() > level[20] - 6


def test_unknown_variants_are_refused():
    with pytest.raises(UsageError, match="did you mean 'unet'"):
        Mel(style="u-net")
    with pytest.raises(UsageError, match="did you mean 'linear'"):
        Regions(filters="linar")
