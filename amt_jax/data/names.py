"""Dataset names: `DATASET[/VARIANT][@SUBSET]`."""

import dataclasses
import re
from typing import Any

from etils import epath

from amt_jax import registry
from amt_jax.data import store
from amt_jax.data.sources.dataset import Dataset, Subset, in_split
from amt_jax.errors import MissingComponent, UsageError, unknown
from amt_jax.host.files import PathLike

_OWN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]*")


@dataclasses.dataclass(frozen=True)
class Name:
    dataset: str
    variant: str
    definition: type[Dataset]
    subset: Subset

    def make(self, **options: Any) -> Dataset:
        for field in dataclasses.fields(self.definition):
            if field.init and field.default is field.default_factory is dataclasses.MISSING:
                raise UsageError(f"the dataset {self.dataset} has no default for {field.name}; give it one")
        for key in sorted(options.keys() - (known := registry.settings(self.definition)).keys()):
            if not known:
                raise UsageError(f"{self} has no options; leave out {key}")
            raise unknown(f"option of {self}:", key, known)
        return self.definition(**options, variant=self.variant)

    def target(self, data_dir: PathLike | None) -> epath.Path:
        """Where it is prepared to."""
        return store.root(data_dir) / self.dataset / self.variant / store.VERSION

    def prepared(self, data_dir: PathLike | None) -> epath.Path | None:
        """Its build in the newest format that is there."""
        folders = (self.target(data_dir).parent / version for version in store.READABLE)
        return next((folder for folder in folders if (folder / store.INDEX_FILE).exists()), None)

    def __str__(self) -> str:
        """The shortest name of what is stored, which all its subsets share."""
        is_default = self.variant == _default_variant(self.definition)
        return self.dataset if is_default else f"{self.dataset}/{self.variant}"


def parse_name(text: str, definition: type[Dataset] | None = None) -> Name:
    stored, at, subset = text.partition("@")
    dataset, slash, variant = stored.partition("/")
    definition = definition or registry.find("dataset", dataset)
    variants, subsets = definition.variant_names, definition.named_subsets
    variant = variant if slash else _default_variant(definition)
    if not (variants or _OWN_NAME.fullmatch(variant)):
        raise UsageError(f"{text}: not a dataset's name; after {dataset}/ use letters, digits, - and _")
    if variants and variant not in variants:
        raise unknown(f"{dataset} variant", variant, variants)
    if at and not subsets:
        raise UsageError(f"{text}: {dataset} has no subsets; leave out @{subset}")
    if at and subset not in subsets:
        raise unknown(f"{dataset} subset", subset, subsets)
    return Name(dataset, variant, definition, subsets[subset] if at else in_split)


def stored_name(text: str, data_dir: PathLike | None) -> Name:
    """As `parse_name`, but a dataset that is prepared need not be registered."""
    try:
        return parse_name(text)
    except MissingComponent:
        if (name := parse_name(text, Dataset)).prepared(data_dir):
            return name
        raise


def _default_variant(definition: type[Dataset]) -> str:
    return (*definition.variant_names, Dataset.variant)[0]
