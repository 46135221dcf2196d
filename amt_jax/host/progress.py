"""Progress of long tasks. The library reports it; nothing is drawn unless the command line asks."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator

Advance = Callable[[float], None]

_SECONDS_BETWEEN_LINES = 30
_log = logging.getLogger(__name__)
_shown = False


def show(shown: bool = True) -> None:
    global _shown
    _shown = shown


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """For work in several threads, whose bars would be drawn over each other."""
    before = _shown
    show(False)
    try:
        yield
    finally:
        show(before)


@contextlib.contextmanager
def task(
    description: str, total: float | None, unit: str, done: float = 0, shown: bool = True
) -> Iterator[Advance]:
    """Yields a function to call with each amount of work finished. Only the outermost task is drawn."""
    if not (_shown and shown):
        yield lambda amount: None
        return
    display = _bar if sys.stderr.isatty() else _lines
    with hidden(), display(description, total, unit, done) as advance:
        yield advance


@contextlib.contextmanager
def _bar(description: str, total: float | None, unit: str, done: float) -> Iterator[Advance]:
    from rich import console, progress

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[speed]}"),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        row = bar.add_task(description, total=total, completed=int(done), speed="")
        yield lambda amount: bar.update(row, advance=amount, speed=f"{bar.tasks[0].speed or 0:.3g} {unit}/s")


@contextlib.contextmanager
def _lines(description: str, total: float | None, unit: str, done: float) -> Iterator[Advance]:
    """What a log file gets in place of a bar. Work ends in bursts, so the speed is the whole task's."""
    began = logged = time.monotonic()
    position = done

    def advance(amount: float) -> None:
        nonlocal logged, position
        position += amount
        now = time.monotonic()
        if now - logged > _SECONDS_BETWEEN_LINES and position > done:
            speed = (position - done) / (now - began)
            left = f" of {total:.0f}, {(total - position) / speed / 60:.1f} min left" if total else ""
            _log.info("%s: %.0f%s, %.3g %s/s", description, position, left, speed, unit)
            logged = now

    yield advance
