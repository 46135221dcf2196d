"""Reads the tensors in a file that `torch.save` wrote, without PyTorch.

Such a file is a pickle, which is a program. Here it only ever builds plain data: where it asks for a call, it
gets a record of the request. Tensors are then read off those records.
"""

import dataclasses
import functools
import io
import pickletools
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from amt_jax.errors import InputError
from amt_jax.host.files import PathLike

Tensors = dict[str, np.ndarray]

_LEGACY_MAGIC = (0x1950A86A20F9469CFC6C).to_bytes(10, "little")
_DTYPES = {
    "torch.DoubleStorage": "<f8",
    "torch.FloatStorage": "<f4",
    "torch.HalfStorage": "<f2",
    "torch.BFloat16Storage": "<u2",
    "torch.ComplexDoubleStorage": "<c16",
    "torch.ComplexFloatStorage": "<c8",
    "torch.LongStorage": "<i8",
    "torch.IntStorage": "<i4",
    "torch.ShortStorage": "<i2",
    "torch.CharStorage": "i1",
    "torch.ByteStorage": "u1",
    "torch.BoolStorage": "?",
    "torch.storage.UntypedStorage": "u1",
}
_TENSORS = ("torch._utils._rebuild_tensor", "torch._utils._rebuild_tensor_v2")
_PARAMETERS = ("torch._utils._rebuild_parameter", "torch._utils._rebuild_parameter_with_state")
_WEIGHT_KEYS = ("state_dict", "model_state_dict", "model")  # where training checkpoints keep the model
_MAX_EXPANSION = 16  # of a zip file; PyTorch does not compress, and weights hardly can be
_MAX_NAME_CHARACTERS = 1 << 22  # in all, which also ends a walk around a cycle
# What parsing arbitrary bytes can end in. RuntimeError is zipfile's, for encryption and unknown methods.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, EOFError, OSError, RuntimeError)


@dataclasses.dataclass(eq=False, repr=False)
class _Record:
    """Stands for a class or function that the file names, or for the result of calling one."""

    name: str
    arguments: Any = ()
    state: Any = None
    items: dict[str, Any] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class _Storage:
    key: str
    kind: str


def read_torch_file(path: PathLike) -> Tensors:
    """The tensors of a state dictionary, a training checkpoint or a whole pickled module, by dotted name.

    Reads the zip format and the one before PyTorch 1.6. The arrays are read-only views, so memory stays in
    proportion to the file. bfloat16 is widened to float32.
    """
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a PyTorch checkpoint") from error
    with file:
        head = file.read(32)
        file.seek(0)
        zipped = head.startswith(b"PK\x03\x04")
        if not zipped and _LEGACY_MAGIC not in head:
            raise InputError(f"{path}: not a PyTorch checkpoint; give a file that torch.save wrote")
        try:
            tensors = _tensors(*(_open_zip(file) if zipped else _open_legacy(file)))
        except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path}: damaged, cut short or not written by torch.save; download or save it again"
            ) from error
    if not tensors:
        raise InputError(f"{path}: holds no named tensors; save the model's state_dict()")
    return tensors


def _open_zip(file: BinaryIO) -> tuple[Any, Callable[[str], bytes]]:
    """The saved object, and a way to get a storage's bytes from its key."""
    archive = zipfile.ZipFile(file)
    entries = {entry.filename.partition("/")[2]: entry for entry in archive.infolist()}
    if sum(entry.file_size for entry in entries.values()) > _MAX_EXPANSION * file.seek(0, io.SEEK_END):
        raise ValueError("the archive claims far more data than it can hold")

    def read(name: str) -> bytes:
        if entries[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("compressed in a way that PyTorch does not read either")
        with archive.open(entries[name]) as member:
            return member.read(entries[name].file_size)

    if "byteorder" in entries and read("byteorder") != b"little":
        raise ValueError("written on a big-endian machine")
    return _unpickle(io.BytesIO(read("data.pkl")), {}), lambda key: read(f"data/{key}")


def _open_legacy(file: BinaryIO) -> tuple[Any, Callable[[str], bytes]]:
    """Five pickles, then each storage as its number of elements and their bytes."""
    stream = io.BytesIO(file.read())  # unlike a file, it allocates only what it has when asked for more
    kinds: dict[str, str] = {}
    _magic, _version, _machine, saved, keys = (_unpickle(stream, kinds) for _ in range(5))
    contents = {}
    for key in map(_text, keys):
        size = int.from_bytes(stream.read(8), "little") * np.dtype(_DTYPES[kinds[key]]).itemsize
        contents[key] = stream.read(size)
        if len(contents[key]) != size:
            raise EOFError(f"storage {key} is cut short")
    return saved, contents.__getitem__


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError("expected a string")
    return value


def _unpickle(stream: BinaryIO, kinds: dict[str, str]) -> Any:
    """Follows one pickle of protocol 2 or later, and notes in `kinds` the type of each storage it names."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}

    def pop(count: int | None = None) -> list[Any]:
        """The top `count` values, or all since the last mark."""
        start = marks.pop() if count is None else len(stack) - count
        values, stack[start:] = stack[start:], []
        return values

    argument: Any
    for opcode, argument, _ in pickletools.genops(stream):
        match name := opcode.name:
            case "PROTO" | "FRAME" | "STOP":
                pass
            case "MARK":
                marks.append(len(stack))
            case "POP" | "POP_MARK":
                pop(1 if name == "POP" else None)
            case "BINPUT" | "LONG_BINPUT" | "MEMOIZE":
                memo[len(memo) if argument is None else argument] = stack[-1]
            case "BINGET" | "LONG_BINGET":
                stack.append(memo[argument])
            case "NONE" | "NEWTRUE" | "NEWFALSE":
                stack.append(None if name == "NONE" else name == "NEWTRUE")
            case "EMPTY_TUPLE" | "EMPTY_LIST" | "EMPTY_SET":  # all become lists, so nothing is ever hashed
                stack.append([])
            case "TUPLE1" | "TUPLE2" | "TUPLE3" | "TUPLE" | "FROZENSET":
                stack.append(pop(int(name[-1]) if name[-1].isdigit() else None))
            case "APPEND" | "APPENDS" | "ADDITEMS":
                values = pop(1 if name == "APPEND" else None)
                if isinstance(stack[-1], list):
                    stack[-1] += values
            case "EMPTY_DICT":
                stack.append(_Record("dict"))
            case "SETITEM" | "SETITEMS":
                values = pop(2 if name == "SETITEM" else None)
                pairs = zip(values[::2], values[1::2], strict=True)
                stack[-1].items.update((key, value) for key, value in pairs if isinstance(key, str))
            case "GLOBAL":
                stack.append(_Record(argument.replace(" ", ".")))
            case "STACK_GLOBAL":
                stack.append(_Record(".".join(_text(part)[:100] for part in pop(2))))
            case "REDUCE" | "NEWOBJ" | "NEWOBJ_EX":
                called, arguments, *_ = pop(3 if name == "NEWOBJ_EX" else 2)
                stack.append(_Record(called.name, arguments))
            case "BUILD":
                state = stack.pop()
                stack[-1].state = state
            case "BINPERSID":
                tag, kind, key, *_ = stack.pop()[:3]
                if tag == "storage":
                    kinds[_text(key)] = kind.name.replace(".cuda.", ".")
                    stack.append(_Storage(key, kinds[key]))
                else:  # the older format names a module's class this way, along with its source
                    stack.append(kind)
            case _ if argument is not None and not opcode.stack_before and opcode.proto > 0:
                stack.append(argument)  # a number, a string or bytes
            case _:
                raise ValueError(f"unexpected pickle opcode {name}")
    return stack.pop()


def _tensors(saved: Any, read: Callable[[str], bytes]) -> Tensors:
    @functools.cache
    def elements(storage: _Storage) -> np.ndarray:
        flat = np.frombuffer(read(storage.key), _DTYPES[storage.kind])
        return (flat.astype("<u4") << 16).view("<f4") if "BFloat16" in storage.kind else flat

    tensors = {}
    for name, tensor in _named_tensors(saved):
        storage, offset, shape, strides = tensor.arguments[:4]
        if not isinstance(storage, _Storage):
            raise TypeError(f"{name} has no storage")
        tensors[name] = _view(elements(storage), offset, shape, strides)
    return tensors


def _view(flat: np.ndarray, offset: int, shape: list[int], strides: list[int]) -> np.ndarray:
    if not all(isinstance(n, int) and 0 <= n < 2**63 for n in (offset, *shape, *strides)):
        raise ValueError("a tensor's layout is not made of counts")
    last = offset + sum((size - 1) * stride for size, stride in zip(shape, strides, strict=True))
    if all(shape) and last >= len(flat):
        raise ValueError("a tensor reaches beyond its storage")
    steps = [stride * flat.itemsize for stride in strides]
    return np.lib.stride_tricks.as_strided(flat[offset:], shape, steps, writeable=False)


def _named_tensors(saved: Any) -> Iterator[tuple[str, _Record]]:
    entries = _children(saved)
    model = next((entries[key] for key in _WEIGHT_KEYS if key in entries), None)
    if not _is_module(saved) and _children(model):
        entries = _children(model)
    pending = list(entries.items())[::-1]
    budget = _MAX_NAME_CHARACTERS
    while pending:
        name, value = pending.pop()
        if isinstance(value, _Record) and value.name in _PARAMETERS:
            value = value.arguments[0]
        if isinstance(value, _Record) and value.name in _TENSORS:
            yield name, value
        for key, child in reversed(_children(value).items()):
            budget -= len(name) + len(key) + 1
            if budget < 0:
                raise ValueError("nested without end")
            pending.append((f"{name}.{key}", child))


def _is_module(value: Any) -> bool:
    return isinstance(value, _Record) and isinstance(value.state, _Record) and "_modules" in value.state.items


def _children(value: Any) -> dict[str, Any]:
    """A dictionary's entries, or what a module's `state_dict` would draw on."""
    if not _is_module(value):
        return value.items if isinstance(value, _Record) else {}
    fields = value.state.items
    unsaved = fields.get("_non_persistent_buffers_set", [])
    if isinstance(unsaved, _Record):  # before protocol 4, a set is a call on a list
        unsaved = unsaved.arguments[0]
    children = fields["_parameters"].items | fields["_buffers"].items | fields["_modules"].items
    for name in unsaved:
        children.pop(_text(name), None)
    return children
