"""Several batches in one pass, as groups of rows that batch norm keeps apart. One pass compiles once."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

current = contextvars.ContextVar["Groups | None"]("groups", default=None)


@dataclasses.dataclass(frozen=True)
class Groups:
    """Every device keeps its rows of each batch. Any rows that only fill a device are one group more."""

    sizes: tuple[int, ...]

    def joined(self, batches: Sequence[Float[Array, "_batch *rest"]]) -> Float[Array, "row *rest"]:
        filled = [jnp.pad(x, [(0, -len(x) % _devices())] + [(0, 0)] * (x.ndim - 1), "edge") for x in batches]
        rest = batches[0].shape[1:]
        return jnp.hstack([x.reshape(_devices(), -1, *rest) for x in filled]).reshape(-1, *rest)

    def means(self, x: Float[Array, "row *rest"]) -> Float[Array, "group *rest"]:
        members = self._members(len(x))
        return jnp.matmul(members / members.sum(axis=1, keepdims=True), x, precision="highest")

    def by_row(self, x: Float[Array, "group channel"], rows: int) -> Float[Array, "row channel"]:
        return jnp.matmul(self._members(rows).T, x, precision="highest")

    @contextlib.contextmanager
    def apart(self) -> Iterator[None]:
        """Within, batch norm gives each group's own mean and variance in place of the running ones."""
        token = current.set(self)
        try:
            yield
        finally:
            current.reset(token)

    def _members(self, rows: int) -> Float[np.ndarray, "group row"]:
        """A layer may have cut each crop into several rows."""
        numbers = [
            np.pad(np.full(size, i), (0, -size % _devices()), constant_values=len(self.sizes))
            for i, size in enumerate(self.sizes)
        ]
        group = np.hstack([x.reshape(_devices(), -1) for x in numbers]).ravel()
        return (np.unique(group)[:, None] == group.repeat(rows // len(group))).astype(np.float32)


def _devices() -> int:
    return max(jax.sharding.get_abstract_mesh().size, 1)
