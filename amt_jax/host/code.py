"""A digest of the code, which detects changes between releases too."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from amt_jax.host.own_code import fingerprint

PACKAGE = Path(__file__).parents[1]


def digest(folders: Iterable[str], classes: Iterable[type] = ()) -> str:
    """Covers the source in these folders of the package, and the user's code that these classes use."""
    files = [path for folder in folders for path in sorted((PACKAGE / folder).rglob("*.py"))]
    texts = [path.read_bytes().replace(b"\r\n", b"\n") for path in files if path.is_file()]
    return hashlib.sha256(b"".join([*texts, *map(str.encode, sorted(fingerprint(classes)))])).hexdigest()[:10]
