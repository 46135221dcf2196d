"""Translates a JAX function to an ONNX graph, one primitive of its jaxpr at a time.

jax2onnx 0.20 cannot do this for us: it mistranslates slices of a complex spectrum, and needs an older Orbax.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np
import onnx
from jax.extend import core
from onnx import helper, numpy_helper

from amt_jax.errors import InputError

_OPSET, _IR_VERSION = 18, 8  # those of ONNX 1.13
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
_ELEMENTWISE = {
    **{x: x.title() for x in ("abs", "add", "div", "exp", "log", "max", "min", "mul", "neg", "sqrt", "sub")},
    **{x: x.title() for x in ("sin", "cos", "tanh", "erf", "pow")},
    **{"logistic": "Sigmoid", "eq": "Equal", "gt": "Greater", "lt": "Less"},
    **{"ge": "GreaterOrEqual", "le": "LessOrEqual"},
}


class _Complex(NamedTuple):
    """ONNX has no complex arithmetic."""

    real: str
    imag: str


_Value = str | _Complex  # a tensor goes by its name


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: dict[tuple[Any, ...], onnx.TensorProto] = {}

    def add(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """Adds a node, and names its output. An input that is no name is a constant."""
        names = [x if isinstance(x, str) else self.constant(x) for x in inputs]
        name = f"{operator}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [name], **attributes))
        return name

    def constant(self, value: Any, dtype: Any = None) -> str:
        """A list is of indices or sizes. Equal constants are stored once."""
        array = np.asarray(value, np.int64 if isinstance(value, list | tuple) else dtype)
        if (key := (array.dtype, array.shape, array.tobytes())) not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, f"constant_{len(self.constants)}")
        return self.constants[key].name

    def cast(self, x: str, dtype: Any) -> str:
        return self.add("Cast", x, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def run(self, closed: Any, inputs: Sequence[_Value]) -> list[_Value]:
        """Adds the nodes of a jaxpr with its constants, and gives its outputs."""
        jaxpr = closed.jaxpr
        values: dict[Any, _Value] = dict(zip(jaxpr.invars, inputs, strict=True))
        for variable, value in zip(jaxpr.constvars, closed.consts, strict=True):
            values[variable] = self._value_of(value, variable.aval.dtype)

        def read(x: Any) -> _Value:
            dtype = x.aval.dtype
            return self._value_of(x.val, dtype) if isinstance(x, core.Literal) else values[x]

        for equation in jaxpr.eqns:
            outputs = self._translated(equation, [read(x) for x in equation.invars])
            values.update(
                zip(equation.outvars, outputs if isinstance(outputs, list) else [outputs], strict=True)
            )
        return [read(x) for x in jaxpr.outvars]

    def _value_of(self, value: Any, dtype: Any) -> _Value:
        array = np.asarray(value, dtype)
        if np.iscomplexobj(array):
            return _Complex(self.constant(array.real), self.constant(array.imag))
        return self.constant(array)

    def _translated(self, equation: Any, inputs: list[_Value]) -> _Value | list[_Value]:
        name = equation.primitive.name
        if name in _CALLS:
            return self.run(equation.params[_CALLS[name]], inputs)
        if name in ("optimization_barrier", "stop_gradient"):
            return inputs
        step = _Step(self, equation)
        if any(x.aval.dtype.kind == "c" for x in (*equation.invars, *equation.outvars)):
            return _with_complex(step, *inputs)
        return _with_real(step, *inputs)


class _Step:
    """One equation of a jaxpr, and the graph that its nodes go to."""

    def __init__(self, graph: _Graph, equation: Any) -> None:
        self.graph, self.name, self.params = graph, equation.primitive.name, equation.params
        self.shapes = [x.aval.shape for x in equation.invars]
        self.shape, self.dtype = equation.outvars[0].aval.shape, equation.outvars[0].aval.dtype

    def refused(self, form: str = "") -> InputError:
        return InputError(
            f"it uses the JAX primitive {self.name!r}{form}, which is not translated to ONNX; "
            "export it as .safetensors"
        )


def _with_real(step: _Step, *inputs: Any) -> str | list[_Value]:
    graph, add, params, shape = step.graph, step.graph.add, step.params, step.shape
    x = inputs[0] if inputs else ""
    match step.name:
        case name if name in _ELEMENTWISE:
            return add(_ELEMENTWISE[name], *inputs)
        case "ne":
            return add("Not", add("Equal", *inputs))
        case "rsqrt":
            return add("Reciprocal", add("Sqrt", x))
        case "square" | "integer_pow" if params.get("y", 2) == 2:
            return add("Mul", x, x)
        case "integer_pow":
            return add("Pow", x, np.asarray(params["y"], step.dtype))
        case "select_n" if len(inputs) == 3 and step.dtype == bool:  # for which ONNX Runtime has no Where
            which = graph.cast(x, bool)
            return add("Or", add("And", which, inputs[2]), add("And", add("Not", which), inputs[1]))
        case "select_n" if len(inputs) == 3:
            return add("Where", graph.cast(x, bool), inputs[2], inputs[1])
        case "convert_element_type":
            return graph.cast(x, step.dtype)
        case "reduce_sum" | "reduce_max" | "reduce_min" if params["axes"]:
            return add(step.name.title().replace("_", ""), x, params["axes"], keepdims=0)
        case "reduce_or" if params["axes"] and step.dtype == bool:
            return graph.cast(add("ReduceMax", graph.cast(x, np.float32), params["axes"], keepdims=0), bool)
        case "reshape" | "squeeze" if step.name == "squeeze" or params["dimensions"] is None:
            return add("Reshape", x, shape, allowzero=1)
        case "transpose":
            return add("Transpose", x, perm=params["permutation"])
        case "broadcast_in_dim":
            sizes = dict(zip(params["broadcast_dimensions"], step.shapes[0], strict=True))
            aligned = add("Reshape", x, [sizes.get(i, 1) for i in range(len(shape))], allowzero=1)
            return add("Expand", aligned, shape)
        case "iota":
            along = [size if i == params["dimension"] else 1 for i, size in enumerate(shape)]
            return add("Expand", np.arange(math.prod(along), dtype=step.dtype).reshape(along), shape)
        case "tile":
            return add("Tile", x, params["reps"])
        case "slice":
            bounds = params["start_indices"], params["limit_indices"]
            return add("Slice", x, *bounds, [*range(len(shape))], params["strides"] or [1] * len(shape))
        case "rev":
            count = len(axes := params["dimensions"])
            return add("Slice", x, [-1] * count, [-(2**62)] * count, axes, [-1] * count)
        case "pad" if not any(between for *_, between in params["padding_config"]):
            before, after, _ = zip(*params["padding_config"], strict=True)
            return add("Pad", x, before + after, inputs[1])
        case "concatenate":
            return add("Concat", *inputs, axis=params["dimension"])
        case "stack":
            return add(
                "Concat", *(add("Unsqueeze", x, [params["axis"]]) for x in inputs), axis=params["axis"]
            )
        case "split":
            ends = np.cumsum([0, *params["sizes"]])
            return [add("Slice", x, [a], [b], [params["axis"]]) for a, b in itertools.pairwise(ends)]
        case "unstack":
            count = step.shapes[0][params["axis"]]
            return [add("Gather", x, np.int64(i), axis=params["axis"]) for i in range(count)]
        case "dot_general":
            return _product(step, *inputs)
        case "scatter-add" if _adds_to_one_row(step):
            return add("ScatterND", x, graph.cast(inputs[1], np.int64), inputs[2], reduction="add")
    raise step.refused()


def _adds_to_one_row(step: _Step) -> bool:
    numbers, (whole, index, update) = step.params["dimension_numbers"], step.shapes
    is_first_axis = numbers.inserted_window_dims == numbers.scatter_dims_to_operand_dims == (0,)
    return is_first_axis and index == (1,) and update == whole[1:]


def _product(step: _Step, left: str, right: str) -> str:
    """Each side becomes a stack of matrices."""
    summed, batch = step.params["dimension_numbers"]

    def matrices(x: str, side: int) -> str:
        shape = step.shapes[side]
        free = [i for i in range(len(shape)) if i not in (*summed[side], *batch[side])]
        groups = [batch[side], summed[side], free] if side else [batch[side], free, summed[side]]
        x = step.graph.add("Transpose", x, perm=[i for group in groups for i in group])
        return step.graph.add("Reshape", x, [math.prod(shape[i] for i in group) for group in groups])

    product = step.graph.add("MatMul", matrices(left, 0), matrices(right, 1))
    return step.graph.add("Reshape", product, step.shape)


def _with_complex(step: _Step, *inputs: Any) -> _Value:
    add, x = step.graph.add, inputs[0]
    match step.name:
        case "complex":
            return _Complex(*inputs)
        case "real" | "imag":
            return getattr(x, step.name)
        case "conj" if isinstance(x, _Complex):
            return _Complex(x.real, add("Neg", x.imag))
        case "convert_element_type" if step.dtype.kind == "c" and isinstance(x, str):
            return _Complex(step.graph.cast(x, np.float32), add("Expand", np.float32(0), step.shape))
        case "add" | "sub" | "slice" | "reshape" | "transpose" | "broadcast_in_dim":
            return _Complex(*(cast(str, _with_real(step, *parts)) for parts in zip(*inputs, strict=True)))
        case "exp":
            size = add("Exp", x.real)
            return _Complex(add("Mul", size, add("Cos", x.imag)), add("Mul", size, add("Sin", x.imag)))
        case "mul" | "dot_general" if all(isinstance(side, _Complex) for side in inputs):
            (a, b), (c, d), times = *inputs, functools.partial(_with_real, step)
            return _Complex(add("Sub", times(a, c), times(b, d)), add("Add", times(a, d), times(b, c)))
        case "fft" if (
            step.params["fft_type"] == jax.lax.FftType.RFFT and len(step.params["fft_lengths"]) == 1
        ):
            closed = jax.make_jaxpr(_spectrum)(jax.ShapeDtypeStruct(step.shapes[0], np.float32))
            return step.graph.run(closed, [x])[0]
    raise step.refused(" on complex numbers")


def _spectrum(signal: jax.Array) -> jax.Array:
    """`rfft`, as the two matrix products of one Cooley-Tukey step.

    ONNX Runtime's DFT drowns a spectrum's quiet bins in float32, and a browser's GPU has no float64.
    """
    *batch, size = signal.shape
    rows = max(n for n in range(1, math.isqrt(size) + 1) if size % n == 0)
    columns = size // rows

    def roots(height: int, width: int, order: int) -> np.ndarray:
        return np.exp(-2j * np.pi * np.outer(range(height), range(width)) / order).astype(np.complex64)

    blocks, down = signal.reshape(-1, rows, columns).swapaxes(1, 2), roots(rows, rows, rows)
    turned = jax.lax.complex(blocks @ down.real, blocks @ down.imag) * roots(columns, rows, size)[None]
    bins = (turned.swapaxes(1, 2) @ roots(columns, columns // 2 + 1, columns)).swapaxes(1, 2)
    return bins.reshape(*batch, -1)[..., : size // 2 + 1]


def to_onnx(
    function: Callable[..., Mapping[str, jax.Array]],
    inputs: Mapping[str, jax.ShapeDtypeStruct],
    metadata: Mapping[str, object],
) -> bytes:
    """The file of a function from named real arrays to named real arrays. What it closes over is stored."""
    closed, outputs = jax.make_jaxpr(function, return_shape=True)(*inputs.values())
    graph = _Graph()
    values = graph.run(closed, list(inputs))
    for name, value in zip(sorted(outputs), values, strict=True):  # as JAX orders them
        graph.nodes.append(helper.make_node("Identity", [cast(str, value)], [name]))

    def described(arrays: Mapping[str, Any]) -> list[onnx.ValueInfoProto]:
        return [
            helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(x.dtype), x.shape)
            for name, x in arrays.items()
        ]

    nodes, needed = _needed(graph.nodes, set(outputs))
    constants = [x for x in graph.constants.values() if x.name in needed]
    model = helper.make_model(
        helper.make_graph(nodes, "amt-jax", described(inputs), described(outputs), constants),
        producer_name="amt-jax",
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
    )
    helper.set_model_props(model, {key: str(value) for key, value in metadata.items()})
    onnx.checker.check_model(model, full_check=True)
    return model.SerializeToString()


def _needed(nodes: list[onnx.NodeProto], names: set[str]) -> tuple[list[onnx.NodeProto], set[str]]:
    """The nodes that lead to `names`, and all that they read. A runtime warns of any other constant."""
    kept = []
    for node in reversed(nodes):
        if node.output[0] in names:
            kept.append(node)
            names.update(node.input)
    return kept[::-1], names
