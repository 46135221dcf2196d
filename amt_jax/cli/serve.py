import argparse
import contextlib
import errno
import gc
import logging
import secrets
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from amt_jax.cli import options, process
from amt_jax.errors import InputError, UsageError
from amt_jax.host import progress, temporary
from amt_jax.storage.bundled import AUTO, BUNDLED

if TYPE_CHECKING:
    from amt_jax.web.shelf import Shelf

_USUAL_PORT = 8765
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, metavar="N", help=f"default: {_USUAL_PORT}, or else any free one")
    parser.add_argument(
        "--model",
        action="append",
        default=[],
        help="offer this workdir or exported file too; may be repeated",
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")
    parser.add_argument(
        "--no-keep", action="store_true", help="keep recordings and corrections only until the server stops"
    )
    options.add_device(parser)


def run(args: argparse.Namespace) -> int:
    process.trim_overhead()
    with _listening(args.port) as listener:
        process.start_sharing(args.imports, args.device, args.model)
        from amt_jax.storage.stored import read_config
        from amt_jax.web.browser import opening
        from amt_jax.web.running import serve
        from amt_jax.web.server import make_app

        for model in args.model:
            if model != AUTO:
                read_config(model)  # so that a mistake shows now
        models = offered(args.model)
        port, secret = listener.getsockname()[1], secrets.token_hex(16)
        address = f"http://127.0.0.1:{port}/{secret}/"
        progress.show(False)
        with (
            _shelf(not args.no_keep) as shelf,
            contextlib.nullcontext() if args.no_browser else opening(address),
        ):
            app = make_app(models, port, secret, shelf)
            gc.freeze()  # or else each collection during an edit goes through all of JAX's objects
            print(address, flush=True)
            serve(app, listener)
    return 0


@contextlib.contextmanager
def _shelf(keep: bool) -> Iterator["Shelf"]:
    from amt_jax.web.shelf import Shelf, usual_folder

    shelf = None
    try:
        shelf = Shelf(usual_folder()) if keep else None
    except (OSError, RuntimeError) as error:
        _log.warning("work is kept only until the server stops (%s); point XDG_DATA_HOME at your own", error)
    with contextlib.ExitStack() as stack:
        yield shelf or Shelf(stack.enter_context(temporary.folder()))


def offered(own: list[str]) -> dict[str, str]:
    """The page starts with the first."""
    return _by_name([*own, AUTO, "piano", *sorted(BUNDLED)])


def _by_name(models: list[str]) -> dict[str, str]:
    """A model goes by the last part of its path, unless another does."""
    names = {model: Path(model).name for model in models}
    return {name if [*names.values()].count(name) == 1 else model: model for model, name in names.items()}


def _listening(port: int | None) -> socket.socket:
    """On loopback alone."""
    if port is not None and not 0 <= port < 2**16:
        raise UsageError(f"--port is {port}; give 0 to 65535")
    try:
        return socket.create_server(("127.0.0.1", _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listening(0)
        raise InputError(f"port {port}: {error.strerror}; give another --port") from None
