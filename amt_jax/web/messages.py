"""What the commands would tell their user, worded for the page."""

import contextlib
import logging
import threading
from collections.abc import Iterator

# A message's advice for the command, and the same for the page, which has a control for each of these flags.
_ADVICE = {
    "give --tuning": "set Tuning to",
    "--tuning": "the Tuning box",
    "--track": "the Track box",
    "with --parts": "among the parts",
    "leave out --tab": "untick Tablature",
    "leave out --lead-sheet": "untick Lead sheet",
}
_SHOWN_ELSEWHERE = "using the model"


def reworded(text: str) -> str:
    for flag, control in _ADVICE.items():
        text = text.replace(flag, control)
    return text


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """What this thread logs within the block, each line once."""
    lines: list[str] = []
    thread = threading.get_ident()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and _SHOWN_ELSEWHERE not in record.msg:
                line = reworded(record.msg) % record.args if record.args else reworded(record.msg)
                lines.extend({line} - {*lines})

    logging.getLogger("amt_jax").addHandler(collector := Collector(logging.INFO))
    try:
        yield lines
    finally:
        logging.getLogger("amt_jax").removeHandler(collector)
