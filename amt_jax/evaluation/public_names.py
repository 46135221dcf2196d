"""What a report calls models and recordings. It may be shared, so it names no place on this machine."""

import itertools
import os
from collections.abc import Sequence
from pathlib import PureWindowsPath

from amt_jax.host.files import PathLike

_USUAL_ROOTS = {"home", "Users", "root", "mnt", "Volumes", "private", "tmp", "var"}


def model_name(model: PathLike) -> str:
    return os.path.basename(os.path.abspath(model))


def public_names(names: Sequence[str]) -> dict[str, str]:
    """Maps stored names to public ones. A local path becomes its last part, numbered if that is taken."""
    public = {name: name for name in names if not _is_machine_path(name)}
    taken = {name.casefold() for name in public}
    for name in sorted(set(names) - public.keys()):
        stem = PureWindowsPath(name).name
        choices = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        public[name] = next(choice for choice in choices if choice.casefold() not in taken)
        taken.add(public[name].casefold())
    return public


def _is_machine_path(name: str) -> bool:
    """Older datasets hold a manifest's absolute paths without their root, as in `home/ann/takes/1`."""
    path = PureWindowsPath(name)  # which takes either slash
    if path.anchor or ".." in path.parts:
        return True
    is_usual = len(path.parts) > 2 and path.parts[0] in _USUAL_ROOTS
    return is_usual or (len(path.parts) > 1 and os.path.isdir(os.path.join(os.sep, *path.parent.parts)))
