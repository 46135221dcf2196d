"""How what earlier releases stored is read today. Configs are given by dotted key.

Prepared datasets, which lie below this layer, have theirs in `data/labels.py`.
"""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

Values = Mapping[str, Any]

# The first release stored no `recipe`. These tell its configs apart, and the last one their sizes.
_DISTINGUISHING_KEYS = (
    *("model.name", "model.context", "model.causal"),
    *("adversarial.enabled", "reconstruction.enabled", "vat.enabled", "adversarial.channels"),
)
# What shipped recipes have changed: the key, its value now, and the one before.
_CHANGED = (
    ("rolls.timing", "authors", "rounded"),
    ("vat.statistics", "all_passes", "labelled"),
    ("vat.probe", "authors", "plain"),
    ("initial_weights", "authors", "own"),
    ("model.twin", "released", "paper"),
    ("frontend.scaled", False, True),
    ("data.resident", True, False),
    ("steps", 152_500, 150_000),
    ("steps", 90_000, 80_000),
)


def with_later_keys(stored: Values, keys: Iterable[str], neutral: Values) -> dict[str, Any]:
    """A key that a stored config lacks takes its `neutral` value, which changes nothing."""
    kept = {key: x for key, x in stored.items() if not key.startswith("superseded.")}  # a retired section
    return {key: neutral[key] for key in keys if key in neutral} | kept


def as_trained(stored: Values, neutral: Values) -> dict[str, Any]:
    """Before types were checked, a switch could be stored as text. Any text turned it on, `"false"` too."""
    switches = [key for key, x in stored.items() if isinstance(x, str) and isinstance(neutral.get(key), bool)]
    return {**stored, **{key: bool(stored[key]) for key in switches}}


def began_as(stored: Values, recipe: Values, neutral: Values) -> bool:
    """Whether a run's config came from this shipped recipe, as that was then."""
    if "recipe" in stored:
        return bool(stored["recipe"] == recipe["recipe"])
    old = {**neutral, **as_trained(stored, neutral)}
    if (old.get("decoding.rule") == "wavering") != (recipe.get("decoding.rule") == "wavering"):
        return False  # `general`, which shares the architecture of `piano`
    pairs = "model.paired_channels"
    if pairs in stored and stored[pairs] != recipe.get(pairs):
        return False  # `light` and `piano`; a run from before that key is `piano`'s
    return all(old.get(key) == recipe.get(key) for key in _DISTINGUISHING_KEYS)


def former_recipes(values: Values, given: Collection[str]) -> Iterator[dict[str, Any]]:
    """The overrides under which a table may have begun this run, from none on. Keys that are `given` stay."""
    changed = [(key, then) for key, now, then in _CHANGED if values.get(key) == now and key not in given]
    for count in range(len(changed) + 1):
        yield from map(dict, itertools.combinations(changed, count))
