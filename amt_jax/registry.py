"""The one door through which models, front ends, codecs, methods and datasets come, ours included."""

import dataclasses
import functools
import hashlib
import importlib
import importlib.util
import logging
import os
import pkgutil
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from amt_jax.errors import InputError, MissingComponent, UsageError, unknown

Kind = Literal["model", "frontend", "codec", "method", "dataset"]
Component = TypeVar("Component", bound=type)

# For each kind, the package whose modules register the shipped ones, and the class that they derive from.
_KINDS = {
    "model": ("amt_jax.models", "Architecture"),
    "frontend": ("amt_jax.audio.frontends", "Frontend"),
    "codec": ("amt_jax.codecs", "Codec"),
    "method": ("amt_jax.methods", "Method"),
    "dataset": ("amt_jax.data.sources", "Dataset"),
}
_ENTRY_POINTS = "amt_jax"
_components: dict[str, dict[str, Any]] = {kind: {} for kind in _KINDS}
_imported: dict[str, None] = {}
_latest: dict[Path, str] = {}  # the module that each file last ran as
_log = logging.getLogger(__name__)


def register(kind: Kind, name: str) -> Callable[[Component], Component]:
    """Gives a class a name, by which configs and stored models find it.

    The class's fields, with their defaults, become its section of a config: `config.model`,
    `config.frontend`, `config.codec`, or for a method `config.NAME`. A dataset's are `prepare`'s options.

    Args:
        kind: `"model"` for an `Architecture`, `"frontend"` for a `Frontend`, `"codec"` for a `Codec`,
            `"method"` for a `Method`, or `"dataset"` for a `Dataset`.
        name: Letters, digits, `_` and `-`. That of a component which comes with the package is refused.

    Returns:
        A decorator. It makes the class a frozen dataclass, unless it is a dataclass already.
    """
    if kind not in _KINDS:
        raise unknown("kind of component", kind, _KINDS)
    if not name.replace("_", "a").replace("-", "a").isalnum():
        raise UsageError(f"{name!r} cannot name a {kind}; use letters, digits, _ and -")

    def decorate(new: Component) -> Component:
        base = _KINDS[kind][1]
        if base not in (ancestor.__name__ for ancestor in getattr(new, "__mro__", ())):
            raise UsageError(f"the {kind} {name!r} must be a class derived from amt_jax.research.{base}")
        if not is_shipped(new):
            _import_shipped(kind)
        if (old := _components[kind].get(name)) and is_shipped(old):
            raise UsageError(f"amt-jax has a {kind} named {name!r}; register yours under another name")
        if old and _place(old) != _place(new):  # a file may be run again after an edit
            raise UsageError(f"{_place(old)} and {_place(new)} both register the {kind} {name!r}; rename one")
        _components[kind][name] = new if "__dataclass_fields__" in vars(new) else _frozen(new)
        return new

    return decorate


def is_shipped(component: type) -> bool:
    return component.__module__.startswith("amt_jax.")


def components(kind: Kind) -> dict[str, Any]:
    """Every class of a kind, by name."""
    _import_shipped(kind)
    _import_plug_ins()
    return _components[kind]


def find(kind: Kind, name: str) -> Any:
    _import_shipped(kind)
    if name not in _components[kind] and name not in components(kind):
        hint = str(unknown(kind, name, _components[kind]))
        raise MissingComponent(
            f"{hint}{'' if hint.endswith('?') else '.'} If it is your own, pass --import MODULE"
        )
    return _components[kind][name]


def make(kind: Kind, section: Mapping[str, Any], **given: Any) -> Any:
    """The component that a section of a config names, with the section's other keys as its fields."""
    chosen = find(kind, section["name"])
    # JSON turns tuples into lists, which cannot be hashed.
    arguments = {key: tupled(value) for key, value in section.items() if key != "name"}
    fields = {field.name for field in dataclasses.fields(chosen) if field.init} - {"name", "parent", *given}
    for key in sorted(arguments.keys() - fields):
        raise unknown(f"key for the {kind} {section['name']}:", key, fields)
    try:
        return chosen(**arguments, **given)
    except TypeError as error:
        raise UsageError(f"the {kind} {section['name']} cannot be made ({error}); mend its config") from error


def tupled(value: Any) -> Any:
    return tuple(map(tupled, value)) if isinstance(value, list | tuple) else value


def settings(component: type) -> dict[str, Any]:
    """The fields that a config may set, with their defaults: those that JSON can hold."""
    defaults = {
        field.name: field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        for field in dataclasses.fields(component)
        if field.init and field.compare and field.name not in ("name", "parent")  # Flax's own
    }
    return {key: x for key, x in defaults.items() if isinstance(x, int | float | str | tuple | dict | None)}


def import_module(spec: str) -> types.ModuleType:
    """Runs a user's module, given by its name or its file, unless that has run as it stands."""
    path = Path(spec).expanduser().absolute()
    is_file = path.suffix == ".py" or os.sep in spec or "/" in spec
    if is_file and not path.is_file():
        raise UsageError(f"{spec}: no such file; give the path of a Python file")
    key = str(path) if is_file else spec
    try:
        module = _import_file(path) if is_file else importlib.import_module(spec)
    except InputError:
        raise
    except Exception as error:
        _imported.pop(key, None)  # it may have run before an edit broke it
        if isinstance(error, ModuleNotFoundError) and f"{spec}.".startswith(f"{error.name}."):
            raise UsageError(f"no module is named {spec}; install it, or give its file's path") from None
        raise UsageError(f"{failure(spec, error)}; mend that") from error
    _imported[key] = None
    return module


def imported() -> list[str]:
    """What another process must pass to `import_modules` to know the same components."""
    return [spec for spec in _imported if not spec.endswith(".py") or os.path.exists(spec)]


def import_modules(specs: list[str]) -> None:
    for spec in specs:
        import_module(spec)


def failure(spec: object, error: Exception) -> str:
    """An error in a user's code, with the file and the line: the last that is no library's."""
    frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    libraries = (sys.prefix, sys.base_prefix, os.path.dirname(__file__), "<")
    own = [f"{file}, line {line}" for file, line in frames if not file.startswith(libraries)]
    return f"{own[-1] if own else spec}: {type(error).__name__}: {error}"


def _import_file(path: Path) -> types.ModuleType:
    """Its module is named after its place and content, so that it hides no other."""
    source = path.read_bytes()
    name = f"amt_jax_file_{hashlib.sha256(os.fsencode(path) + source).hexdigest()[:12]}"
    if name not in sys.modules or _latest.get(path) != name:  # an edit may have been undone
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for the files beside it that it imports
        sys.modules[name] = module = types.ModuleType(name)
        _latest[path] = name
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _place(component: type) -> str:
    file = getattr(sys.modules.get(component.__module__), "__file__", None)
    return os.path.realpath(file) if file else component.__module__


def _frozen(component: type) -> type:
    return dataclasses.dataclass(frozen=True)(component)


@functools.cache
def _import_shipped(kind: Kind) -> None:
    package = importlib.import_module(_KINDS[kind][0])
    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}")


@functools.cache
def _import_plug_ins() -> None:
    """One that is broken must not stop the work that does not need it."""
    from importlib import metadata

    for entry in metadata.entry_points(group=_ENTRY_POINTS):
        try:
            importlib.import_module(entry.module)
        except Exception as error:
            _log.warning("the plug-in %s cannot be loaded: %s", entry.name, failure(entry.module, error))
