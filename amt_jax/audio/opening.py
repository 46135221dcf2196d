"""The beginning of a stream, held so that it can be judged before the whole is transcribed."""

import collections
from collections.abc import Iterator

import numpy as np

from amt_jax.audio.decode import AudioStream
from amt_jax.audio.sources import Signal

_ENOUGH_SECONDS, _MOST_SECONDS = 30, 150


class Opening:
    """Decodes the stream once, and holds only what `prefixes` has read."""

    def __init__(self, stream: AudioStream) -> None:
        self.stream, self.name, self.rate = stream, stream.name, stream.rate
        self._rest, self._held = iter(stream), collections.deque[Signal]()

    def prefixes(self) -> Iterator[Signal]:
        """The first half minute, and then more if there is more, for an estimate that is still uncertain."""
        for seconds in (_ENOUGH_SECONDS, _MOST_SECONDS):
            wanted = seconds * self.rate
            while sum(map(len, self._held)) < wanted and (block := next(self._rest, None)) is not None:
                self._held.append(block)
            yield (audio := np.concatenate([np.zeros(0, np.float32), *self._held])[:wanted])
            if len(audio) < wanted:
                return

    def whole(self) -> Iterator[Signal]:
        """All the stream's blocks, once."""
        while self._held:
            yield self._held.popleft()
        yield from self._rest
