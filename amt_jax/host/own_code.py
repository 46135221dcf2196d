"""Finds and digests the part of a user's code that a class depends on, from its syntax tree.

Hashing the lowered step would not do: it changes with JAX and the mesh, omits the codec, and names no file.
"""

import ast
import collections
import contextlib
import hashlib
import importlib.util
import symtable
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from amt_jax import registry
from amt_jax.errors import UsageError

Dotted = tuple[str, ...]
Fingerprint = dict[str, str]  # maps each digest to its file

_DEEPEST = 8  # names of a dotted path; a package that imports itself would lengthen one for ever
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_read: dict[str, tuple[object, "_Source"]] = {}  # by module, beside the import that it was read for


def fingerprint(classes: Iterable[type]) -> Fingerprint:
    """Digests each class and everything that it uses, across files. Installed libraries are not followed.

    Comments, docstrings, annotations and layout are no part of it, and nor is the rest of a file, such as its
    config and its tables. A class from a notebook has no file, and adds nothing.
    """
    return {digest: file for each in classes for digest, file in _Reach(each).digests()}


def edited_since_import(classes: Sequence[type]) -> list[str]:
    """The files in which another process would find other code for these classes than this one has."""
    return changed_files(
        fingerprint(classes), dict(x for each in classes for x in _Reach(each, True).digests())
    )


def changed_files(then: Fingerprint, now: Fingerprint) -> list[str]:
    """A file that has only moved is not among them."""
    return sorted({file for digest, file in now.items() if digest not in then})


class _Source:
    """A module's imports, and its other statements with the names that each uses and changes."""

    def __init__(self, file: str, package: str) -> None:
        self.file, self.imports = file, collections.defaultdict[str, set[Dotted]](set)
        try:
            tree = _plain(ast.parse(Path(file).read_bytes(), file))
        except SyntaxError as error:
            raise UsageError(f"{registry.failure(file, error)}; fix that") from None
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    path = tuple(alias.name.split("."))
                    self.imports[alias.asname or path[0]].add(path if alias.asname else path[:1])
            elif isinstance(node, ast.ImportFrom):
                with contextlib.suppress(ImportError):  # a relative one, in a file that is run alone
                    module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    for alias in node.names:
                        self.imports[alias.asname or alias.name].add((*module.split("."), alias.name))
        self.statements = [
            x for x in tree.body if not (isinstance(x, ast.Import | ast.ImportFrom) or _main(x))
        ]
        self.uses = {statement: self._uses(statement) for statement in self.statements}
        self.binds = {statement: set(_binds(statement)) for statement in self.statements}
        self.calls = {statement: set(self._calls(statement)) for statement in self.statements}

    def _uses(self, statement: ast.stmt) -> set[Dotted]:
        names = {*_globals(symtable.symtable(ast.unparse(statement), self.file, "exec")), *self.imports}
        return {path for path in _paths(statement) if path[0] in names}

    def _calls(self, statement: ast.stmt) -> Iterator[str]:
        """What a decorator or a call for effect may change, as `BLOCKS.append(a)` does."""
        bare = (node for node in ast.walk(statement) if isinstance(node, ast.Expr))
        calls = statement.decorator_list if isinstance(statement, _DEFINITIONS) else bare
        yield from (names := {path[0] for call in calls for path in _paths(call)})
        called = (x for x in self.statements if isinstance(x, ast.FunctionDef) and x.name in names)
        yield from (path[0] for function in called for path in self.uses[function])


class _Reach:
    """The statements and imports that one class depends on."""

    def __init__(self, start: type, afresh: bool = False) -> None:
        self._afresh = afresh
        self._package = start.__module__.partition(".")[0]  # the user's own, even if it is installed
        self._seen: set[tuple[str, Dotted]] = set()
        self._reached: dict[str, set[Any]] = collections.defaultdict(set)  # by module
        self._sources: dict[str, _Source] = {}
        for each in start.__mro__:
            module = sys.modules.get(each.__module__)
            if module and (file := getattr(module, "__file__", "")) and self._is_own(each.__module__, file):
                # A class made inside a function also depends on that function's callers.
                path = (each.__name__,) if getattr(module, each.__name__, None) is each else ()
                self._visit(each.__module__, file, module.__package__ or "", path)

    def digests(self) -> Iterator[tuple[str, str]]:
        for module, reached in self._reached.items():
            source = self._sources[module]
            imports = sorted((name, sorted(x)) for name, x in source.imports.items() if name in reached)
            syntax = [
                imports,
                [_syntax(statement) for statement in source.statements if statement in reached],
            ]
            yield hashlib.sha256(ascii(syntax).encode()).hexdigest()[:16], source.file

    def _visit(self, module: str, file: str, package: str, path: Dotted) -> None:
        """An empty path stands for the whole module."""
        if (module, path) in self._seen or not (file.endswith(".py") and Path(file).is_file()):
            return
        self._seen.add((module, path))
        if module not in self._sources:
            self._sources[module] = _Source(file, package) if self._afresh else _source(module, file, package)
        source = self._sources[module]
        for name in source.imports.keys() & {*path[:1], "*"} if path else source.imports:
            self._reached[module].add(name)
            for target in source.imports[name]:
                self._follow((*target[:-1], *path) if name == "*" else (*target, *path[1:]))
        # Calls into a library, such as other classes' decorators, are assumed not to change it.
        is_library = path and any(not self._owns(x[0]) for x in source.imports.get(path[0], ()))
        for statement in source.statements:
            if (
                not path
                or path[0] in source.binds[statement]
                or (not is_library and path[0] in source.calls[statement])
            ):
                self._reached[module].add(statement)
                for used in source.uses[statement]:
                    self._visit(module, file, package, used)

    def _follow(self, path: Dotted) -> None:
        if not self._owns(path[0]):
            return
        for depth in range(1, len(path) + 1):
            if not (spec := importlib.util.find_spec(".".join(path[:depth]))):
                return
            self._visit(spec.name, spec.origin or "", spec.parent or "", path[depth:_DEEPEST])
            if spec.submodule_search_locations is None:
                return

    def _owns(self, top: str) -> bool:
        with contextlib.suppress(ValueError):  # a module that no import has made
            if spec := importlib.util.find_spec(top):
                return self._is_own(top, spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
        return False

    def _is_own(self, module: str, file: str) -> bool:
        top = module.partition(".")[0]
        is_installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
        return top not in ("amt_jax", *sys.stdlib_module_names) and (top == self._package or not is_installed)


def _source(module: str, file: str, package: str) -> _Source:
    """It is read once for each import: an edit after that changes nothing that this process computes."""
    loaded = getattr(sys.modules.get(module), "__spec__", None) or sys.modules.get(module)
    if loaded is None or module not in _read or _read[module][0] is not loaded:
        _read[module] = loaded, _Source(file, package)
    return _read[module][1]


def _plain(tree: ast.Module) -> ast.Module:
    """Without docstrings and annotations."""
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            node.annotation = None
        elif isinstance(node, ast.AnnAssign):
            node.annotation = ast.Constant(None)
        elif isinstance(node, ast.FunctionDef):
            node.returns = None
        if isinstance(node, (ast.Module, *_DEFINITIONS)):
            kept = [x for x in node.body if not (type(x) is ast.Expr and type(x.value) is ast.Constant)]
            node.body = kept or [ast.Pass()]
    return tree


def _main(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"


def _binds(node: ast.AST) -> Iterator[str]:
    """The names that it defines or assigns, whole or in part."""
    if isinstance(node, _DEFINITIONS):
        yield node.name
    elif isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
        yield from (path[0] for path in _paths(node))
    elif not isinstance(node, ast.comprehension):
        yield from (name for child in ast.iter_child_nodes(node) for name in _binds(child))


def _paths(node: ast.AST) -> Iterator[Dotted]:
    """Each name in it, with the attributes that follow."""
    inner, attributes = node, list[str]()
    while isinstance(inner, ast.Attribute):
        attributes.insert(0, inner.attr)
        inner = inner.value
    if isinstance(inner, ast.Name):
        yield inner.id, *attributes
    else:
        yield from (path for child in ast.iter_child_nodes(inner) for path in _paths(child))


def _globals(scope: symtable.SymbolTable) -> Iterator[str]:
    """The names that may refer to module variables. Only a function's locals are sure not to."""
    is_outer = (
        symtable.Symbol.is_global if type(scope) is symtable.Function else symtable.Symbol.is_referenced
    )
    yield from (symbol.get_name() for symbol in scope.get_symbols() if is_outer(symbol))
    yield from (name for child in scope.get_children() for name in _globals(child))


def _syntax(node: Any) -> Any:
    """Unlike `ast.dump`, the same in every version of Python, as the fields that they add are empty."""
    if isinstance(node, list):
        return [_syntax(each) for each in node]
    if isinstance(node, ast.Constant) or not isinstance(node, ast.AST):
        return getattr(node, "value", node)
    return type(node).__name__, [(name, _syntax(x)) for name, x in ast.iter_fields(node) if x]
