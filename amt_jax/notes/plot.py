"""Pictures of notes."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from amt_jax.errors import InputError
from amt_jax.host.files import PathLike, atomic_path
from amt_jax.notes.general_midi import DRUM_CLASSES
from amt_jax.notes.notes import Notes
from amt_jax.notes.pitches import pitch_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

_BLACK_KEYS = (1, 3, 6, 8, 10)
_LANE = "#55606b"
_PARTS = ("#0072b2", "#e6550d", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b", "#222222")
_HIT, _MISS, _FALSE = "#8c96a0", "#0072b2", "#e6550d"  # told apart with any colour vision


def save_piano_roll(notes: Notes, path: PathLike, title: str = "") -> None:
    """Draws each note as a bar, coloured by its part or else its velocity. Drums and pedal lie below."""
    figure, axes = _keyboard([notes.pitched], title)
    if len(parts := notes.pitched.split()) > 1:
        each = [_bars(axes, own) for own in parts.values()]
        for number, bars in enumerate(each):
            bars.set(facecolor=_PARTS[number % len(_PARTS)])
        names = [_printable(part.title).replace("$", r"\$") for part in parts]
        figure.legend(each, names, loc="outside lower center", ncols=6, frameon=False)
    else:
        bars = _bars(axes, notes.pitched)
        bars.set(array=notes.pitched.velocity, cmap="viridis_r", clim=(1, 127))
        figure.colorbar(bars, label="Velocity", fraction=0.03, pad=0.01, aspect=30)
    others = tuple(set(range(128)).difference(*DRUM_CLASSES.values()))
    for name, keys in reversed({**DRUM_CLASSES, "other drums": others}.items()):
        hits = notes.onset[notes.drums & np.isin(notes.pitch, keys)]
        _lane(axes, name.capitalize(), np.column_stack([hits, hits]))
    _lane(axes, "Pedal", notes.pedal)
    axes.set_xlim(0, max(1.0, notes.end) * 1.01)
    _save(figure, path)


def save_comparison(hits: Notes, misses: Notes, false_notes: Notes, path: PathLike, title: str = "") -> None:
    """Draws the notes that a transcription found, missed and made up, each kind in its colour."""
    figure, axes = _keyboard([hits, misses, false_notes], title)
    # Each kind is thinner than the last, so that none hides another.
    for name, notes, colour, height in (
        ("Hits", hits, _HIT, 0.9),
        ("Misses", misses, _MISS, 0.8),
        ("False notes", false_notes, _FALSE, 0.55),
    ):
        _bars(axes, notes, height).set(facecolor=colour, label=f"{name} ({len(notes):,})")
    _lane(axes, "True pedal", misses.pedal)
    _lane(axes, "Pedal heard", hits.pedal)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    _save(figure, path)


def _keyboard(groups: list[Notes], title: str) -> tuple["Figure", "Axes"]:
    """Empty axes that fit the notes, with the black keys shaded and each C named."""
    from matplotlib.figure import Figure

    pitches = np.concatenate([notes.pitch for notes in groups])
    low, high = pitches.min(initial=60) - 2, pitches.max(initial=72) + 2
    end = max(1.0, *(notes.end for notes in groups))
    figure = Figure(figsize=(np.clip(end / 5, 12, 40), 5), dpi=120, layout="constrained")
    axes = figure.subplots()
    for pitch in range(low, high + 1):
        if pitch % 12 in _BLACK_KEYS:
            axes.axhspan(pitch - 0.5, pitch + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
    octaves = range(-(-low // 12) * 12, high + 1, 12)
    axes.set_yticks(octaves, [pitch_name(pitch) for pitch in octaves])
    axes.set(xlim=(0, end * 1.01), ylim=(low - 0.5, high + 0.5), xlabel="Time (s)", ylabel="Pitch")
    axes.set_title(_printable(title), loc="left", parse_math=False, usetex=False)
    return figure, axes


def _bars(axes: "Axes", notes: Notes, height: float = 0.9) -> "PolyCollection":
    from matplotlib.collections import PolyCollection

    pixel = axes.get_xlim()[1] / axes.bbox.width
    # A pixel's gap parts repeated notes, and the shortest notes stay in sight.
    left, right = notes.onset, np.maximum(notes.offset - pixel, notes.onset + 1.5 * pixel)
    bottom, top = notes.pitch - height / 2, notes.pitch + height / 2
    corners = np.array([[left, bottom], [left, top], [right, top], [right, bottom]]).transpose(2, 0, 1)
    bars = PolyCollection(corners, linewidths=0)  # type: ignore[arg-type]
    axes.add_collection(bars, autolim=False)
    return bars


def _lane(axes: "Axes", label: str, spans: Float[np.ndarray, "span 2"] | None) -> None:
    """Adds a row under all others, if there is anything to show in it."""
    if spans is not None and len(spans):
        low, high = axes.get_ylim()
        height, gap = (high - low) / 30, axes.get_xlim()[1] / axes.bbox.width
        low -= 1.4 * height
        bars = [(begin, max(end - begin - gap, 1.5 * gap)) for begin, end in spans]
        axes.broken_barh(bars, (low + 0.2 * height, height), color=_LANE, linewidth=0)
        names = [name.get_text() for name in axes.get_yticklabels()]
        axes.set_yticks([*axes.get_yticks(), low + 0.7 * height], [*names, label])
        axes.set_ylim(low, high)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _save(figure: "Figure", path: PathLike) -> None:
    with atomic_path(path) as partial, warnings.catch_warnings():
        if partial.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"{path}: the suffix names no format for pictures; use .png, .pdf or .svg")
        # A title may be in any script.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(partial)
