"""A score: what was guessed for it, and the files that it saves."""

import collections
import dataclasses
import functools
import io
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from amt_jax.errors import InputError, naming
from amt_jax.host.files import PathLike, write_bytes
from amt_jax.notation import musicxml
from amt_jax.notation.marks import bpm_of
from amt_jax.notation.metre import parse_metre
from amt_jax.notation.options import PAPERS, SUFFIXES, Options
from amt_jax.notation.reading import Reading
from amt_jax.notation.timeline import beat_length
from amt_jax.notefiles import smf
from amt_jax.notefiles.formats import MIDI_SUFFIXES
from amt_jax.notes.editing import transposed
from amt_jax.notes.notes import Notes


class Sheet:
    """A score, with what was guessed for it. Each guess is in the form that `notate` takes it in."""

    def __init__(self, reading: Reading, options: Options) -> None:
        self._reading, self._options, self._layout = reading, options, reading.layout(options)

    def __repr__(self) -> str:
        return f"<Sheet of {len(self._layout.keys)} bars: {self.time}, {self.key}, {self.bpm:.0f} a minute>"

    @property
    def time(self) -> str:
        """The time signature of most bars, such as `"3/4"`."""
        return str(collections.Counter(self._layout.timeline.metres).most_common(1)[0][0])

    @property
    def key(self) -> str:
        """The key of most bars as they were played, such as `"Eb"` or `"F#m"`."""
        return str(collections.Counter(self._layout.keys).most_common(1)[0][0])

    @property
    def bpm(self) -> float:
        """The usual number of the metre's beats in a minute."""
        timeline = self._layout.timeline
        if timeline.quarter and not self._options.bpm:
            return 60 / timeline.quarter / parse_metre(self.time).quarters
        return self._options.bpm or bpm_of(timeline, 0, len(self._layout.keys))

    @property
    def steady(self) -> bool:
        """Whether there is one tempo. If not, the beats follow the playing."""
        return self._layout.timeline.quarter is not None

    @property
    def swing(self) -> bool:
        return self._layout.timeline.swing is not None

    @property
    def opening(self) -> tuple[str, float]:
        """The time signature and the tempo of the first bar."""
        return str(self._layout.timeline.metres[0]), self._layout.tempos[0]

    @property
    def pickup(self) -> float:
        """The beats from the first note to the first barline, or 0 if it is on one."""
        timeline = self._layout.timeline
        return float(-self._layout.starts.min() % timeline.bar_ticks[1] / beat_length(timeline.metres[0]))

    @property
    def staves(self) -> int:
        """The most that a part has, not counting a tablature."""
        return max(len(part.bars) for part in self._layout.parts)

    @property
    def parts(self) -> list[str]:
        """The names of those that are written, from the top."""
        return [part.player.part.title for part in self._layout.parts]

    @property
    def title(self) -> str:
        return self._options.title or ""

    @property
    def beats(self) -> Float[np.ndarray, " beat"]:
        """When each beat was played, in seconds, from the first note to the end of the last."""
        return self._heard(self._layout.timeline.beat_ticks[:-1])

    @property
    def downbeats(self) -> Float[np.ndarray, " bar"]:
        """Those of `beats` that begin a bar."""
        return self._heard(self._layout.timeline.bar_ticks[:-1])

    def _heard(self, ticks: np.ndarray) -> np.ndarray:
        layout = self._layout
        return layout.timeline.seconds_of(ticks[(ticks >= layout.starts.min()) & (ticks < layout.last_tick)])

    @property
    def barlines(self) -> Float[np.ndarray, " bar+1"]:
        """Seconds, such that the element of id `bar7` is played from `barlines[7]` to `barlines[8]`."""
        return self._layout.timeline.seconds_of(
            [self._layout.first_tick, *self._layout.timeline.bar_ticks[1:]]
        )

    @property
    def notes(self) -> Notes:
        """As played. The element of id `note7` is `notes[7]`, and one tied to it is like `note7-960`."""
        return self._reading.notes

    @property
    def ends(self) -> Float[np.ndarray, " note"]:
        """The second at which each of `notes` ends as it is written."""
        return self._layout.timeline.seconds_of(self._layout.ends)

    def changed(self, **options: Any) -> "Sheet":
        """The same notes, written with some of `notate`'s options changed. None has one guessed again."""
        return Sheet(self._reading, dataclasses.replace(self._options, **options))

    def begins_a_bar(self, seconds: float) -> bool:
        """Whether the note that is struck nearest to this second does."""
        tick = self._layout.starts[np.abs(self.notes.onset - seconds).argmin()]
        return tick in self._layout.timeline.bar_ticks

    def pickup_for(self, downbeat: float) -> float:
        """The `pickup` that puts a barline on the note that is struck nearest to this second."""
        timeline, starts = self._layout.timeline, self._layout.starts
        tick = starts[np.abs(self.notes.onset - downbeat).argmin()]
        bar = timeline.bar_of(tick)
        late = (tick - timeline.bar_ticks[bar]) / beat_length(timeline.metres[bar])
        return float((self.pickup + late) % timeline.metres[0].beats)

    @functools.cached_property
    def musicxml(self) -> str:
        return musicxml.to_musicxml(
            self._layout, self.title, self._options.composer or "", PAPERS[self._options.paper]
        )

    def pages(self, width: int = 210) -> list[str]:
        """Engraved as SVG, on paper of `width` millimetres."""
        from amt_jax.notation import engraving

        return engraving.pages_of(self.musicxml, width)

    def save(self, path: PathLike) -> None:
        """Writes a file, whole or not at all.

        Args:
            path: Its suffix picks the format: .musicxml; .mxl, which is that packed; .svg or .pdf, engraved;
                or .mid, which has the notes as played over a tempo map and metre that fit them.
        """
        with naming(path):
            data = self.encoded(Path(path).suffix.lower())
        write_bytes(path, data)

    def encoded(self, suffix: str) -> bytes:
        """What `save` writes to a file of that suffix."""
        if suffix in MIDI_SUFFIXES:
            return self._midi()
        if suffix not in SUFFIXES:
            raise InputError(f"the suffix names no format for sheet music; use {', '.join(SUFFIXES)}")
        if suffix == ".mxl":
            return musicxml.packed(self.musicxml)
        if suffix == ".musicxml":
            return self.musicxml.encode()
        from amt_jax.notation import engraving  # MusicXML alone need not wait for Verovio to load

        paper = PAPERS[self._options.paper]
        staves = sum(len(part.bars) + bool(part.tablature) for part in self._layout.parts)
        pages = engraving.printed(self.musicxml, paper, staves, trimmed=suffix == ".svg")
        return (
            engraving.to_pdf(pages, paper) if suffix == ".pdf" else engraving.stacked(pages, paper).encode()
        )

    def _midi(self) -> bytes:
        """A MIDI file keeps all its events, unless parts are picked from it or moved."""
        from amt_jax.notation.midi import to_midi

        played, sequence, semitones = self._reading.played, self._reading.sequence, self._layout.transposition
        is_written = np.isin(played.part, [x for part in self._layout.parts for x in part.player.members])
        if not sequence or semitones or not is_written.all():
            played = transposed(played[is_written], semitones)
            has_pedal = played.release is not None and played.pedal is not None
            played.save(file := io.BytesIO(), lengths="key_release" if has_pedal else "sounding")
            sequence = smf.parse(file.getvalue())
        return to_midi(sequence, self._layout.timeline, [key.moved(semitones) for key in self._layout.keys])
