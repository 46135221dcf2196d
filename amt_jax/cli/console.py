"""What the command line prints must get through any stream, and do nothing to a terminal."""

import codecs
import errno
import io
import re
import sys
from typing import Any

_ESCAPING = "amt-jax"
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def allow_any_name() -> None:
    """A stream may be ASCII, or on Windows cp1252, while a file's name may hold any letter."""
    codecs.register_error(_ESCAPING, _escape)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ESCAPING if stream is sys.stdout else "backslashreplace")


def printable(text: object) -> str:
    """With its control characters spelt out."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], str(text))


def print_line(text: object) -> None:
    """At once. Where the reader has gone it raises `BrokenPipeError`, which Windows calls by another name."""
    try:
        print(text, flush=True)
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        raise BrokenPipeError(errno.EPIPE, "nothing reads the output any more") from error


def print_name(path: object) -> None:
    """A program that reads standard output gets the name as it is, so that it can open the file."""
    print_line(printable(path) if sys.stdout.isatty() else path)


def _escape(error: Any) -> tuple[str | bytes, int]:
    """A name that is not UTF-8 gets its own bytes back. Any other letter is spelt out."""
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.backslashreplace_errors(error)
