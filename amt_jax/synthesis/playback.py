"""Notes as a sound file."""

from amt_jax.audio.encode import write_wav
from amt_jax.host.files import PathLike
from amt_jax.notes.notes import Notes
from amt_jax.synthesis.instruments import default_instrument

_RATE = 22_050


def save_playback(notes: Notes, path: PathLike) -> None:
    if notes.program is not None and notes.program.any():
        from amt_jax.synthesis.ensemble import play_plainly  # which loads SciPy

        audio = play_plainly(notes, _RATE)
    else:
        audio = default_instrument().render(notes, _RATE)
    write_wav(path, audio, _RATE)
