"""Opens the page without putting its secret on the browser's command line, which other users can read."""

import contextlib
import os
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from pathlib import Path

from amt_jax.host import temporary

_PATIENCE = 60  # seconds for a browser to start


@contextlib.contextmanager
def opening(address: str) -> Iterator[None]:
    """The browser is given a file that only this user can read, which leads on to `address`."""
    # A browser that is a snap, as on Ubuntu, sees neither /tmp nor the home's hidden folders.
    folder = Path.home() if os.access(Path.home(), os.W_OK) else None
    descriptor, name = tempfile.mkstemp(".html", "amt-jax-", folder)
    with temporary.removed(Path(name)) as path:
        with open(descriptor, "w") as file:
            file.write(f'<!doctype html><meta http-equiv="refresh" content="0; url={address}">')
        threading.Thread(target=webbrowser.open, args=[path.as_uri()], daemon=True).start()
        (timer := threading.Timer(_PATIENCE, path.unlink, [True])).daemon = True
        timer.start()
        yield
