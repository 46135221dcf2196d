"""Tells one version of the code from another, which a version number does only between releases."""

import contextlib
import hashlib
import inspect
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


def digest(folders: Iterable[str], classes: Iterable[type] = ()) -> str:
    """Of the source in these folders of the package, and of the files that define these classes."""
    files = [path for folder in folders for path in sorted((PACKAGE / folder).rglob("*.py"))]
    for each in classes:
        with contextlib.suppress(OSError, TypeError):  # one from a notebook has no file
            files.append(Path(inspect.getfile(each)))
    texts = (path.read_bytes().replace(b"\r\n", b"\n") for path in files if path.is_file())
    return hashlib.sha256(b"".join(texts)).hexdigest()[:10]
