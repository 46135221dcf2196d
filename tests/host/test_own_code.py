"""Which edits count as a change to a user's class."""

import importlib
import sys
from pathlib import Path

import pytest

from amt_jax import registry
from amt_jax.host.own_code import changed_files, fingerprint

FILES = {
    "mine.py": '''
"""A model."""
import functools
import numpy as np
import own_kit.layers
from own_helper import scale
from own_stars import *

SIZES = {"a": 1}
SIZES["b"] = 2
BLOCKS, EXTRAS = {}, []
EXTRAS.append(3)

def block(function):
    BLOCKS[function.__name__] = function

@block
def first(x):
    return x + 4

@functools.total_ordering
class Mine(own_kit.Base):
    width: int = 5

    def __lt__(self, x: int):
        """Its output."""
        from own_late import late
        config = scale(x) + own_kit.layers.gate(x)  # a remark
        assert all(n > 0 for n in [y for y in config]), f"{x!r:>{self.width}} is {x:.1f}"
        return np.tanh(config) + SIZES["a"] + BLOCKS["first"](x) + EXTRAS[0] + late() + starred()

@functools.total_ordering
class Other:
    def __lt__(self, x):
        return np.exp(6)

def get_config():
    return {"steps": 7}

config = get_config()
TABLES = ["rows"]
TABLES.append("more")
if __name__ == "__main__":
    print(Mine, 8)
''',
    "own_helper.py": "GAIN = 10\ndef scale(x): return GAIN * x\ndef unused(): return 11\n",
    "own_stars.py": "def starred(): return 12\n",
    "own_late.py": "def late(): return 13\n",
    "own_kit/__init__.py": "from .base import base as Base\nfrom .base import base\n",
    "own_kit/base.py": "class base:\n    depth = 14\n",
    "own_kit/layers.py": "from . import numbers\ndef gate(x): return numbers.HALF\n",
    "own_kit/numbers.py": "HALF = 0.5\nTHIRD = 0.3\n",
}


def forget():
    for name in [name for name in sys.modules if name.startswith(("own_", "amt_jax_file_"))]:
        del sys.modules[name]
    importlib.invalidate_caches()


@pytest.fixture
def load(tmp_path, monkeypatch, own_components):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def written(folder, file="", old="", new=""):
        forget()
        for name, text in FILES.items():
            assert name != file or text.count(old) == 1
            (path := tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text.replace(old, new) if name == file else text)
        monkeypatch.syspath_prepend(tmp_path / folder)
        return registry.import_module(str(tmp_path / folder / "mine.py")).Mine

    yield written
    forget()


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("mine.py", "np.tanh", "np.sin"),
        ("mine.py", "int = 5", "int = 5.0"),
        ("mine.py", '["b"] = 2', '["a"] = 2'),
        ("mine.py", "append(3)", "append(0)"),
        ("mine.py", "x + 4", "x - 4"),
        ("mine.py", "numpy as np", "math as np"),
        ("own_helper.py", "10", "20"),
        ("own_stars.py", "12", "0"),
        ("own_late.py", "13", "None"),
        ("own_kit/base.py", "14", "15"),
        ("own_kit/numbers.py", "0.5", "0.6"),
    ],
)
def test_an_edit_to_what_a_class_reaches_names_its_file(load, tmp_path, file, old, new):
    before = fingerprint([load("a")])
    assert changed_files(before, fingerprint([load("b", file, old, new)])) == [str(tmp_path / "b" / file)]


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("mine.py", "a remark", "another\n\n"),
        ("mine.py", '"""Its output."""', ""),
        ("mine.py", "x: int", "x: float"),
        ("mine.py", '{"a": 1}', "{\n    'a': (1),\n}"),
        ("mine.py", "import functools\nimport numpy as np", "import numpy as np, os, functools"),
        ("mine.py", "exp(6)", "exp(0)"),
        ("mine.py", '"steps": 7', '"steps": 70'),
        ("mine.py", '"more"', '"others"'),
        ("mine.py", "Mine, 8", "Mine, 9"),
        ("own_helper.py", "11", "0"),
        ("own_kit/numbers.py", "0.3", "0.4"),
    ],
)
def test_other_edits_and_a_move_to_another_folder_cost_nothing(load, file, old, new):
    assert fingerprint([load("a")]).keys() == fingerprint([load("b", file, old, new)]).keys()


def test_an_edit_counts_once_it_is_loaded(load, tmp_path):
    before = fingerprint([mine := load("a")])
    (tmp_path / "a/own_helper.py").write_text("def scale(x): return x")
    assert fingerprint([mine]) == before
    importlib.reload(sys.modules["own_helper"])
    assert changed_files(before, fingerprint([mine])) == [str(tmp_path / "a/own_helper.py")]


def test_of_installed_packages_only_the_classs_own_is_followed(load):
    assert [Path(file).name for file in fingerprint([load("site-packages")]).values()] == ["mine.py"]
    assert [Path(file).name for file in fingerprint([sys.modules["own_kit"].Base]).values()] == ["base.py"]


def test_a_stored_digest_holds_in_every_version_of_python(load):
    ours = {Path(file).name: digest for digest, file in fingerprint([load("a")]).items()}
    assert ours["mine.py"] == "de29d757f6796be7"
