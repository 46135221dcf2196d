"""Whether a recording's labels fit its audio, judged by where its spectrum rises."""

import functools

import numpy as np
from jaxtyping import Float, Int16, Real

from amt_jax.data.recording import Content
from amt_jax.notes import misfit
from amt_jax.notes.misfit import HOP, Misfit
from amt_jax.notes.pitches import to_hertz

_WINDOW = 8  # hops; a rise is from the window that ends at a time to the one that begins there
_HIGHEST_HERTZ = 4_500
_HARMONICS = {1: 1.0, 2: 0.3, 3: 1.0, 5: 1.0, 7: 1.0}  # weights; the even ones would fit the octave below too
_DETUNING = 0.02  # of a partial's frequency: a third of a semitone
_SAMPLED = 32  # notes
_CLEAR = 0.05  # a mean rise at the notes that chance seldom gives
_NEAR_BEST = 0.55  # a misfit needs a change that fits twice as well
_SLACK = 0.08  # seconds, by which people's labels of soft attacks may be off
_COMPARED, _FEWEST_COMPARED = 64, 24  # notes, whose pitches are looked for
_PITCHED = 0.15  # the mean fit of each moment's best pitch, which noise stays below
_QUIET = 0.3  # of the compressed spectrum, so about 20 dB down
_ABOVE_CHANCE = 2.5  # standard deviations; the labels of real singing reach 3, and those of other music 2
_BLOCK = 128  # frames


def misfit_of_labels(content: Content, rate: int) -> Misfit | None:
    assert content.labels
    notes = content.labels.notes().pitched
    if len(notes) < misfit.FEWEST_NOTES:
        return None
    audio = np.concatenate([piece.samples for piece in content.pieces])
    # A few notes settle it for most recordings.
    sampled = np.unique(np.linspace(0, len(notes) - 1, _SAMPLED).astype(int))
    starts = notes.onset[sampled] / HOP + _WINDOW * np.arange(-2, 2)[:, None]
    spectra = _spectra(audio, starts.ravel(), rate).reshape(*starts.shape, -1)
    rises = _rises(spectra[:-1], spectra[1:], rate)  # a window before each onset, at it, and after it
    pitches = np.clip(notes.pitch[sampled] + misfit.TRANSPOSITIONS[:, None], 0, 127)
    fits = rises[:, np.arange(len(sampled)), pitches].mean(-1)
    unchanged, lower = (fits[1, semitones == misfit.TRANSPOSITIONS][0] for semitones in (0, -1))
    rivals = fits[:, misfit.TRANSPOSITIONS != -1] if misfit.scoops(notes, unchanged, lower) else fits
    if unchanged >= max(_NEAR_BEST * rivals.max(), _CLEAR):
        return None

    frames = round(min(len(audio) / rate, misfit.LONGEST_SECONDS) / HOP)
    blocks = []
    for first in range(0, frames, _BLOCK):
        spectra = _spectra(audio, np.arange(first - _WINDOW, min(first + _BLOCK, frames)), rate)
        blocks.append(_rises(spectra[:-_WINDOW], spectra[_WINDOW:], rate))
    return misfit.search(np.concatenate(blocks), notes, _SLACK) if blocks else None


def is_other_music(content: Content, rate: int) -> bool:
    """Whether the audio has pitches, and the notes fit them no better than in any other order."""
    assert content.labels
    notes = content.labels.notes().pitched
    notes = notes[notes.onset < content.samples / rate]
    if len(notes) < _FEWEST_COMPARED:
        return False
    sampled = np.unique(np.linspace(0, len(notes) - 1, _COMPARED).astype(int))
    audio = np.concatenate([piece.samples for piece in content.pieces])
    fits = _fits(_spectra(audio, notes.onset[sampled] / HOP + 2, rate), rate)  # past the attack
    crossed = fits[:, notes.pitch[sampled]]  # each note's moment with each note's pitch
    chance = crossed.mean() + _ABOVE_CHANCE * crossed.std() / np.sqrt(len(sampled))
    return bool(fits.max(-1).mean() > _PITCHED and crossed.diagonal().mean() < min(chance, _CLEAR))


def plays_after(content: Content, rate: int, seconds: float) -> bool:
    """Whether music goes on, and not silence, hum or applause."""
    audio = np.concatenate([piece.samples for piece in content.pieces])
    before, after = (
        _spectra(audio, np.linspace(start, stop, _COMPARED) / HOP, rate)
        for start, stop in ((0.0, seconds), (seconds, len(audio) / rate))
    )
    is_loud = np.median(after.max(-1)) > _QUIET * before.max(-1).mean()
    return bool(is_loud and _fits(after, rate).max(-1).mean() > _PITCHED)


def _fits(spectra: Float[np.ndarray, "frame bin"], rate: int) -> Float[np.ndarray, "frame 128"]:
    """How much of what sounds is each pitch's partials, up to 1."""
    size = np.linalg.norm(spectra, axis=-1, keepdims=True)
    return np.einsum("fb,pb->fp", spectra / (size + 1), _templates(rate))


def _spectra(
    audio: Int16[np.ndarray, " samples"], starts: Real[np.ndarray, " frame"], rate: int
) -> Float[np.ndarray, "frame bin"]:
    """Compressed, of the windows that begin at so many hops. Those outside the audio are silent."""
    window = np.hanning(round(_WINDOW * HOP * rate)).astype(np.float32)
    frames = np.zeros((len(starts), len(window)), np.float32)
    for frame, first in zip(frames, np.rint(starts * HOP * rate).astype(int).tolist(), strict=True):
        samples = audio[max(first, 0) : max(first + len(window), 0)]
        frame[max(-first, 0) :][: len(samples)] = samples
    return np.sqrt(
        np.abs(np.fft.rfft(np.multiply(frames, window, out=frames))[:, : _templates(rate).shape[1]])
    )


def _rises(
    before: Float[np.ndarray, "*frame bin"], after: Float[np.ndarray, "*frame bin"], rate: int
) -> Float[np.ndarray, "*frame 128"]:
    """How much of what has grown is each pitch's partials, up to 1."""
    rise = np.maximum(after - before, 0)
    size = np.linalg.norm(rise, axis=-1, keepdims=True) + 0.25 * np.linalg.norm(after, axis=-1, keepdims=True)
    # Not a matrix product, whose idle threads would cost more than the work.
    return np.einsum("...b,pb->...p", rise / (size + 1), _templates(rate))


@functools.cache
def _templates(rate: int) -> Float[np.ndarray, "128 bin"]:
    """For each pitch, peaks at its partials and dips halfway between them, so that noise fits none."""
    hertz = np.arange(0, min(_HIGHEST_HERTZ, rate / 2), 1 / (_WINDOW * HOP))[:, None, None]
    fundamental = to_hertz(np.arange(128))[:, None]
    partials = fundamental * list(_HARMONICS)
    weights = np.array(list(_HARMONICS.values())) / np.sqrt(list(_HARMONICS))
    widths = np.minimum(np.hypot(_DETUNING * partials, hertz[1]), fundamental / 6)

    def bumps(away: Float[np.ndarray, "bin 128 partial"]) -> Float[np.ndarray, "bin 128"]:
        return np.exp(-0.5 * np.minimum((away / widths) ** 2, 50)) @ weights

    peaks, dips = bumps(hertz - partials), bumps(np.abs(hertz - partials) - fundamental / 2)
    templates = peaks - dips * peaks.sum(0) / dips.sum(0)
    return (templates / np.maximum(np.linalg.norm(templates, axis=0), 1e-3)).T.astype(np.float32, "C")
