"""The numbers in a request's address."""

import contextlib
import math

from starlette.requests import HTTPConnection

from amt_jax.errors import UsageError


def number(request: HTTPConnection, name: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(request.query_params.get(name, ""))):
            return value
    raise UsageError(f"{name} is no number; give one")


def track(request: HTTPConnection) -> int | None:
    return int(number(request, "track")) if request.query_params.get("track") else None


def tuning(request: HTTPConnection) -> float | None:
    return number(request, "tuning") if request.query_params.get("tuning") else None
