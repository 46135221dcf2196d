"""The types that a key takes, and a value as one of them: `"false"` is False, and `8.0` is 8."""

import ast
import contextlib
import dataclasses
import numbers
import sys
import types
import typing
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from amt_jax import registry
from amt_jax.errors import UsageError

_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", type(None): "None"}


class TupleOf(NamedTuple):
    items: Sequence[Any]  # the types that an item may have


def of_value(default: Any) -> list[Any]:
    if isinstance(default, tuple):
        return [TupleOf([kind for item in default for kind in of_value(item)] or [Any])]
    return [next((kind for kind in _WORDS if isinstance(default, kind)), Any)]


def of_fields(component: type) -> dict[str, list[Any]]:
    """Each field's types, from its annotation. A type that a config cannot hold allows any value."""
    scope, found = vars(sys.modules.get(component.__module__, typing)), {}
    for field in dataclasses.fields(component):
        try:  # one by one, since an annotation in quotes may name what only a type checker knows
            alone = types.SimpleNamespace(__annotations__={field.name: field.type})
            found[field.name] = _of_annotation(typing.get_type_hints(alone, scope)[field.name])
        except NameError:
            found[field.name] = [Any]
    return found


def as_meant(key: str, value: Any, kinds: Sequence[Any], is_typed_in: bool = False) -> Any:
    """The value if it has one of these types, or else the first of them that it can be read as.

    With `is_typed_in`, the value is text from a command line, and is always parsed.
    """
    try:
        value = registry.tupled(value)
        if not is_typed_in and _fits(value, kinds):
            return value
        return _read(value, kinds)
    except ValueError:
        raise UsageError(f"config.{key} cannot be {value!r:.60}; give {_described(kinds)}") from None


def _of_annotation(annotation: Any) -> list[Any]:
    origin, arguments = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if origin is Literal:
        return [kind for choice in arguments for kind in of_value(choice)]
    if origin in (typing.Union, types.UnionType):
        return [kind for member in arguments for kind in _of_annotation(member)]
    if origin in (tuple, list, Sequence):
        return [TupleOf([kind for x in arguments if x is not ... for kind in _of_annotation(x)] or [Any])]
    return [origin if origin in [*_WORDS] else Any]


def _fits(value: Any, kinds: Sequence[Any]) -> bool:
    if Any in kinds:
        return True
    if isinstance(value, tuple):
        return any(isinstance(kind, TupleOf) and all(_fits(x, kind.items) for x in value) for kind in kinds)
    return of_value(value)[0] in kinds or (type(value) is int and float in kinds)


def _read(value: Any, kinds: Sequence[Any]) -> Any:
    for kind in kinds:
        with contextlib.suppress(KeyError, OverflowError, SyntaxError, ValueError):
            return _read_as(value, kind)
    if Any in kinds:
        return value
    raise ValueError(value)


def _read_as(value: Any, kind: Any) -> Any:
    is_text = isinstance(value, str)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if kind is bool:
        return _BOOLEANS[str(value).lower()]
    if kind is int and (is_text or is_number) and float(value).is_integer():
        return int(value) if str(value).strip("+- ").isdigit() else int(float(value))
    if (kind is float and (is_text or is_number)) or (kind is str and is_text):
        return kind(value)
    literal = registry.tupled(ast.literal_eval(value)) if is_text else value
    if isinstance(kind, TupleOf) and isinstance(literal, tuple | numbers.Real):
        items = literal if isinstance(literal, tuple) else (literal,)
        return tuple(x if _fits(x, kind.items) else _read(x, kind.items) for x in items)
    if kind is Any or (kind is type(None) and literal is None):
        return literal
    raise ValueError(value)


def _described(kinds: Sequence[Any]) -> str:
    words = (
        f"a tuple, each item {_described(x.items)}" if isinstance(x, TupleOf) else _WORDS.get(x, "any value")
        for x in kinds
    )
    return ", or ".join(dict.fromkeys(words))
