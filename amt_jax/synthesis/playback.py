"""Notes as a sound file."""

from amt_jax.audio.encode import write_wav
from amt_jax.audio.sources import Signal
from amt_jax.host.files import PathLike
from amt_jax.notes.notes import Notes
from amt_jax.synthesis.instruments import default_instrument

_RATE = 22_050


def render(notes: Notes, sample_rate: int) -> Signal:
    """Plays notes on the small SoundFont that comes with pretty_midi, with their drums and bends.

    Returns:
        `[samples]` within [-1, 1], until the last note has died away.
    """
    if any(part.program or part.drums for part in notes.parts):
        from amt_jax.synthesis.ensemble import play_plainly  # which loads SciPy

        return play_plainly(notes, sample_rate)
    return default_instrument().render(notes, sample_rate)


def save_playback(notes: Notes, path: PathLike) -> None:
    write_wav(path, render(notes, _RATE), _RATE)
