"""When a prepared dataset gives way to a new build. Runs resume only on the data that they began with."""

import hashlib
import logging
import os
from typing import Any

from amt_jax.data.names import Name
from amt_jax.data.store import Index, agree
from amt_jax.errors import InputError
from amt_jax.host.files import PathLike

_log = logging.getLogger(__name__)


def origin_of(source: PathLike | None, options: dict[str, Any], table_lengths: str | None) -> str:
    """A hash, so that a dataset which is passed on does not tell where its files were."""
    place = source and os.path.realpath(os.path.expanduser(source))
    return hashlib.sha256(ascii((place, sorted(options.items()), table_lengths)).encode()).hexdigest()[:16]


def check_origin(name: Name, old: Index, origin: str) -> None:
    """Before the work."""
    if old.origin not in ("", origin):
        raise _kept(name, "from another source or with other options")


def check_recordings(name: Name, old: Index, new: Index) -> None:
    """A dataset follows its own source's changes, unless nothing of it would be left."""
    before, after = ({x.name: x for x in index.entries} for index in (old, new))
    both = [(before[name], after[name]) for name in before.keys() & after.keys()]
    changed = sum(a.split != b.split or not agree(a.digest, b.digest) for a, b in both)
    if before.keys() == after.keys() and not changed:
        return
    if old.origin != new.origin or not both:
        raise _kept(name, "with other recordings")
    _log.warning(
        "%s follows its source (recordings added: %d, changed: %d, removed: %d); a run that began on the "
        "earlier ones cannot resume, but a new run can start from it with --config.init_from",
        *(name, len(after) - len(both), changed, len(before) - len(both)),
    )


def _kept(name: Name, how: str) -> InputError:
    other = "another --data-dir" if name.definition.variant_names else f"a name like {name.dataset}/second"
    return InputError(
        f"{name} is already prepared, {how}, and is kept; "
        f"give {other}, or pass --overwrite, after which its runs cannot resume"
    )
