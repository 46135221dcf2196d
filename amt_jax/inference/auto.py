"""The transcriber that picks `piano` or `general` for each recording."""

import functools
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator

from amt_jax.audio import partials
from amt_jax.audio.opening import Opening
from amt_jax.errors import InputError
from amt_jax.host import processes
from amt_jax.inference.choosing import is_piano
from amt_jax.inference.hearing import Hearing
from amt_jax.inference.transcriber import BaseTranscriber, Opened, Transcriber

_log = logging.getLogger(__name__)


class AutoTranscriber(BaseTranscriber):
    """`make` gives a bundled model's transcriber by name. It is asked only for those that are needed."""

    def __init__(self, make: Callable[[str], Transcriber]) -> None:
        self._make, self._rate = functools.cache(make), partials.RATE

    def hear(self, recordings: Iterable[Opened], start: float) -> Iterator[Hearing]:
        for model, run in itertools.groupby(map(_with_model, recordings), lambda pair: pair[0]):
            for hearing in self._make(model).hear((recording for _, recording in run), start):
                hearing.picked = model
                yield hearing

    def compile_together(self) -> None:
        if processes.count() > 1:
            for model in ("piano", "general"):
                self._make(model).compile_together()


def _with_model(recording: Opened) -> tuple[str, Opened]:
    if not isinstance(recording, Opening):
        return "piano", recording
    try:
        model = "piano" if is_piano(recording) else "general"
    except (InputError, OSError) as error:
        return "piano", error
    _log.info("%s: using the model %s", recording.name, model)
    return model, recording
