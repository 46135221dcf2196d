"""Has PyTorch write the files beside this one, so that the tests of the reader need no PyTorch."""

import argparse
from pathlib import Path

import torch

COUNTS = torch.arange(12.0).reshape(3, 4)
TENSORS = {
    "plain": COUNTS,
    "view": COUNTS.T[1:, ::2],
    "parameter": torch.nn.Parameter(COUNTS + 1),
    "half": COUNTS.half(),
    "brain": COUNTS.bfloat16(),
    "scalar": torch.tensor(7),
}


class Call:
    """Loaded by pickle itself, this would make a folder."""

    def __reduce__(self):
        import os

        return os.mkdir, ("called",)


LIGHTNING = {
    "state_dict": TENSORS,
    "epoch": 3,
    "hyper_parameters": argparse.Namespace(k=9),
    "callback": Call(),
}
for name, saved in (("state", TENSORS), ("lightning", LIGHTNING)):
    for form in ("zip", "legacy"):
        torch.save(
            saved, Path(__file__).with_name(f"{name}-{form}.pt"), _use_new_zipfile_serialization=form == "zip"
        )
