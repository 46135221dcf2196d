"""The errors that a user can cause and cure."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator, Sequence


class InputError(ValueError):
    """A bad file or value. The message is one line: the file or key, the cause, and the cure."""


class UsageError(InputError):
    """A command, option or config that is wrong whatever the files hold."""


class MissingComponent(UsageError):
    """A model, front end, method or dataset that nothing has registered."""


class NotFinite(InputError):
    """A model's output holds NaN or infinity."""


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


def require_positive(section: str, component: object, *keys: str, or_zero: Sequence[str] = ()) -> None:
    """Checks these keys of `config.SECTION`. Each is a number or a tuple of them."""
    for key in (*keys, *or_zero):
        value = getattr(component, key)
        if not all(
            x > 0 or (x == 0 and key in or_zero) for x in (value if type(value) is tuple else [value])
        ):
            cure = (
                "0 or more"
                if key in or_zero
                else "numbers above 0"
                if type(value) is tuple
                else "a number above 0"
            )
            raise UsageError(f"config.{section}.{key} is {value}; give {cure}")
