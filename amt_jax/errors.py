"""The errors that a user can cause and cure."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """A bad file or value. The message is one line: the file or key, the cause, and the cure."""


class UsageError(InputError):
    """A command, option or config that is wrong whatever the files hold."""


class MissingPart(UsageError):
    """A model, front end, method or dataset that nothing has registered."""


class InUse(InputError):
    """Another run holds the workdir."""


class Preempted(BaseException):
    """The run has saved and stopped early. Like Ctrl-C, this passes handlers of ordinary errors."""


def unknown(kind: str, name: str, known: Iterable[str]) -> UsageError:
    """The error for a name that is not among `known`, suggesting the nearest one."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    cure = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
    return UsageError(f"unknown {kind} {name!r}; {cure}")


@contextlib.contextmanager
def naming(subject: object) -> Iterator[None]:
    """Puts a file's name before the message of an error from code that does not know it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{subject}: {error}") from None
