"""A folder of songs, of which each part is played and stored by itself."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from amt_jax.data.recording import Content, Generated, cut
from amt_jax.data.sources.hashing import seed_of
from amt_jax.data.sources.rendered import Rendering, Take
from amt_jax.data.store import SPLIT_NAMES
from amt_jax.errors import UsageError
from amt_jax.host.buckets import local
from amt_jax.notefiles.annotation import Annotation, unpedalled
from amt_jax.notes.notes import Notes

_TAIL_SECONDS = 0.5


@dataclasses.dataclass(frozen=True)
class StemRendering(Rendering):
    """The further options of `prepare synthetic/stems`."""

    kits: Sequence[str] = ()
    test_soundfont: str = ""
    vary_drums: bool = False

    def stems_of(self, folder: Path) -> Iterator[Generated]:
        from amt_jax.synthesis.kits import kits_of

        if self.soundfonts or self.vary_touch or self.pedal or self.backgrounds:
            raise UsageError(
                "--soundfont, --vary-touch, --pedal and --background are not for stems; leave them out"
            )
        if self.test_soundfont:
            self._check_held_out()
        for spec in filter(None, (*self.kits, self.test_soundfont)):
            local(str(spec))
            kits_of(spec)  # a mistake should show before the work
        takes = list(self.each_take(folder, for_ensembles=True))
        named = [next(filter(None, map(SPLIT_NAMES.get, Path(x.title).parent.parts)), None) for x in takes]
        read = functools.lru_cache(1)(lambda score: score())  # a song's takes follow each other
        for take, own in zip(takes, named, strict=True):
            split = (own or "train") if any(named) else take.split
            song = os.fsencode(take.title).decode(errors="backslashreplace")  # as its stems' names will be
            for number in range(len(_parts(self.excerpt(read(take.read), seed_of(take.title))))):
                make = functools.partial(self._render_stem, take._replace(split=split), number)
                yield Generated(f"{song}/S{number:02}", split, group=song, make=make)

    def _check_held_out(self) -> None:
        from amt_jax.synthesis.instruments import default_soundfont
        from amt_jax.synthesis.sf2 import is_soundfont

        if not is_soundfont(self.test_soundfont):
            raise UsageError(f"--test-soundfont is {self.test_soundfont}; give FILE.sf2 or FILE.sf3")
        files = {Path(spec.rstrip("0123456789").rstrip(":")) for spec in (*self.instruments, *self.kits)}
        files.add(default_soundfont())  # which takes what nothing else does
        if Path(self.test_soundfont).expanduser().resolve() in {x.expanduser().resolve() for x in files}:
            raise UsageError(f"{self.test_soundfont} would play training songs too; hold out another one")

    def _render_stem(self, take: Take, number: int, rate: int) -> Content:
        from amt_jax.synthesis import drummer, ensemble, surroundings
        from amt_jax.synthesis.instruments import default_soundfont

        seed = seed_of(take.title)
        song, rng = self.excerpt(take.read(), seed), np.random.default_rng([seed, 8, number])
        parts, seconds = _parts(song), song.notes("sounding").end + _TAIL_SECONDS
        part = parts[number]
        length = round(min(seconds, self.max_seconds or seconds) * rate)
        held_out = [self.test_soundfont] if self.test_soundfont and take.split == "test" else []
        if part.drums.any():
            kits = held_out or self.kits or [str(default_soundfont())]
            varied = self.vary_drums and take.split == "train"
            hits = drummer.rearranged(part, rng) if varied else part
            sound, played = drummer.play_drums(hits, kits, length, rate, rng, varied)
        else:
            sound, played = ensemble.play_stem(part, held_out or self.instruments, length, rate, rng)
        sound = ensemble.levelled(sound, rng) / len(parts) ** 0.5  # so that all together are as loud as one
        if self.rooms:  # by the song's seed, so that its parts share one
            sound = surroundings.in_a_room(sound, self.rooms, rate, seed)
        return Content(list(cut([sound.astype(np.float32)])), unpedalled(played, song.has_velocities))


def _parts(song: Annotation) -> list[Notes]:
    """Those that can be played, with the drums last."""
    from amt_jax.synthesis.drummer import drum_part
    from amt_jax.synthesis.ensemble import FIRST_UNPITCHED

    notes = song.notes("sounding")
    pitched = [x for part, x in notes.pitched.split().items() if (part.program or 0) < FIRST_UNPITCHED]
    return [part for part in (*pitched, drum_part(notes)) if len(part)]
