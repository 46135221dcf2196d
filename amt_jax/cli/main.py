"""The `amt-jax` command: picks a subcommand, and turns a user's mistake into one line."""

import argparse
import functools
import importlib
import logging
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import NoReturn

from amt_jax.cli import console, full_disk
from amt_jax.errors import InputError, Preempted, UsageError, unknown
from amt_jax.host import buckets, progress

# Each is a module beside this one, with `add_arguments(parser)` and `run(args) -> exit status`. That
# imports `args.imports`, and only once it has set JAX up, since a user's module may compute.
COMMANDS = {
    "demo": "render a short piece, transcribe it and score the result",
    "transcribe": "turn recordings into MIDI",
    "notate": "turn recordings or note files into sheet music",
    "listen": "transcribe the microphone, or a stream, as it plays",
    "serve": "open a local page to transcribe, hear and see recordings",
    "score": "compare note files with reference note files",
    "prepare": "build a dataset for training and evaluation",
    "config": "print a config with its overrides, as JSON that --config takes back",
    "train": "train a model, or resume its training",
    "evaluate": "score a model on a prepared dataset",
    "export": "write a model to one file",
    "import-torch": "convert the authors' PyTorch weights",
    "generate": "sample new music from a diffusion model",
    "inpaint": "transcribe a recording, inventing a masked stretch",
    "reproduce": "train and score what a paper's table needs",
    "plan": "estimate a training step's cost on devices that are not here",
    "doctor": "check the devices, the storage and the speed before a long run",
}
_OVERRIDE = "--config."
_log = logging.getLogger("amt_jax")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see '{self.prog} --help'")


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up at each message, because a progress bar replaces it while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        print(prefix + console.printable(record.getMessage().replace("\n", " ")), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    console.allow_any_name()
    _log.handlers, _log.propagate = [_Stderr()], False
    _log.setLevel(logging.INFO)
    progress.show()
    if argv is None:  # the process is ours
        full_disk.shorten_tracebacks()
    other_hook = sys.unraisablehook
    sys.unraisablehook = functools.partial(_repeat_interrupt, other_hook)
    try:
        return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except (InputError, OSError) as error:
        report(error)
        return 2 if isinstance(error, UsageError) else 1
    except Preempted:
        _log.warning("stopped by SIGTERM after saving; the same command resumes")
        return 143
    except KeyboardInterrupt:
        _log.error("interrupted")
        return 130
    except Exception as error:
        if not buckets.is_client_error(error):
            raise
        _log.error("the storage service failed (%.300r); check the network and the account's access", error)
        return 1
    finally:
        _log.handlers, _log.propagate = [], True
        progress.show(False)
        sys.unraisablehook = other_hook


def _repeat_interrupt(other_hook: Callable[..., object], lost: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that lands in a finaliser, so it is sent again a moment later."""
    if lost.exc_type is KeyboardInterrupt:
        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
    else:
        other_hook(lost)


def report(error: Exception) -> None:
    """Prints a user's mistake as one line."""
    if isinstance(error, OSError) and error.errno in full_disk.ERRNOS:
        full_disk.silence()
        _log.error("%s%s; free some space", f"{error.filename}: " if error.filename else "", error.strerror)
    elif isinstance(error, OSError) and error.filename:
        _log.error("%s: %s", error.filename, error.strerror)
    else:
        _log.error("%s", error)


def _dispatch(argv: list[str]) -> int:
    if not argv or argv[0] in ("-h", "--help"):
        listing = "".join(f"  {name:14}{summary}\n" for name, summary in COMMANDS.items())
        usage = (
            f"usage: amt-jax COMMAND ...\n\n{listing}\n'amt-jax COMMAND --help' lists a command's options."
        )
        print(usage, file=sys.stdout if argv else sys.stderr)
        return 0 if argv else 2
    name, *rest = argv
    if name == "--version":
        from importlib import metadata

        print(metadata.version("amt-jax"))
        return 0
    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    command = importlib.import_module(f"amt_jax.cli.{name.replace('-', '_')}")
    parser = _Parser(prog=f"amt-jax {name}", description=COMMANDS[name], allow_abbrev=False)
    command.add_arguments(parser)
    parser.add_argument(
        "--import",
        dest="imports",
        action="append",
        default=[],
        metavar="MODULE",
        help="a module or Python file that registers components of your own; may be repeated",
    )
    if parser.get_default("overrides") is not None:
        rest, overrides = _split_overrides(rest)
        parser.set_defaults(overrides=overrides)
    return command.run(parser.parse_args(rest))


def _split_overrides(argv: list[str]) -> tuple[list[str], dict[str, str]]:
    """Takes out `--config.KEY=VALUE`, `--config.KEY VALUE`, `--config.KEY` and `--noconfig.KEY`."""
    others, overrides, pending = [], {}, list(argv)
    while pending:
        word = pending.pop(0)
        if word.startswith("--noconfig."):
            overrides[word.removeprefix("--noconfig.")] = "False"
        elif word.startswith(_OVERRIDE):
            key, equals, value = word.removeprefix(_OVERRIDE).partition("=")
            if not equals:
                value = pending.pop(0) if pending and not pending[0].startswith("--") else "True"
            overrides[key] = value
        else:
            others.append(word)
    return others, overrides
