"""Dataset names: `DATASET[/VARIANT][@SUBSET]`."""

import dataclasses
import re

from etils import epath

from amt_jax.data import store
from amt_jax.data.sources import folder, maestro, maps, musicnet, synthetic
from amt_jax.data.sources.source import Source, Subset, in_split
from amt_jax.errors import UsageError, unknown
from amt_jax.host.files import PathLike

# A dataset's first variant is its default.
DATASETS = {
    "maps": maps.VARIANTS,
    "maestro": maestro.VARIANTS,
    "musicnet": musicnet.VARIANTS,
    "synthetic": synthetic.VARIANTS,
    "folder": folder.VARIANTS,
}


@dataclasses.dataclass(frozen=True)
class Name:
    dataset: str
    variant: str
    source: Source
    subset: Subset

    @property
    def sample_rate(self) -> int:
        return self.source.sample_rate

    def target(self, data_dir: PathLike | None) -> epath.Path:
        """Where it is prepared to."""
        return store.root(data_dir) / self.dataset / self.variant / store.VERSION

    def prepared(self, data_dir: PathLike | None) -> epath.Path | None:
        """Its build in the newest format that is there."""
        folders = (self.target(data_dir).parent / version for version in store.READABLE)
        return next((folder for folder in folders if (folder / store.INDEX_FILE).exists()), None)

    def __str__(self) -> str:
        """The shortest name of what is stored, which all its subsets share."""
        is_default = self.variant == next(iter(DATASETS[self.dataset]))
        return self.dataset if is_default else f"{self.dataset}/{self.variant}"


def parse_name(text: str) -> Name:
    stored, at, subset = text.partition("@")
    dataset, slash, variant = stored.partition("/")
    if dataset not in DATASETS:
        raise unknown("dataset", dataset, DATASETS)
    variants = DATASETS[dataset]
    variant = variant if slash else next(iter(variants))
    if dataset == "folder":  # whose variants are the user's to name
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", variant):
            raise UsageError(f"{text}: not a dataset's name; after folder/ use letters, digits, - and _")
        variants = {variant: variants["default"]}
    if variant not in variants:
        raise unknown(f"{dataset} variant", variant, variants)
    source = variants[variant]
    if at and not source.subsets:
        raise UsageError(f"{text}: {dataset} has no subsets; leave out @{subset}")
    if at and subset not in source.subsets:
        raise unknown(f"{dataset} subset", subset, source.subsets)
    return Name(dataset, variant, source, source.subsets[subset] if at else in_split)
