"""A piano roll that changes, as a GIF."""

import numpy as np
from jaxtyping import Float

from amt_jax.codecs.rolls import Grid
from amt_jax.host.files import PathLike, atomic_path

_PICTURES_A_SECOND = 6


def save_animation(rolls: Float[np.ndarray, "picture time pitch"], grid: Grid, path: PathLike) -> None:
    from matplotlib.animation import PillowWriter
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel="Time (s)", ylabel="MIDI pitch")
    extent = (0, max(rolls.shape[1], 1) * grid.seconds, grid.lowest - 0.5, grid.lowest + grid.pitches - 0.5)
    image = axes.imshow(rolls[0].T, "gray_r", vmin=0, vmax=1, origin="lower", aspect="auto", extent=extent)
    writer = PillowWriter(_PICTURES_A_SECOND)
    with atomic_path(path) as partial, writer.saving(figure, partial, dpi=90):
        for roll in [*rolls, *[rolls[-1]] * _PICTURES_A_SECOND]:  # the result stays for a second
            image.set_data(roll.T)
            writer.grab_frame()
