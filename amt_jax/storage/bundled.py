"""The models that come with the package, by name. Finding them loads no JAX."""

from pathlib import Path

BUNDLED = {path.stem: path for path in sorted((Path(__file__).parent / "weights").glob("*.safetensors"))}
PIANO, BAND = "piano", "band"
AUTO = "auto"  # no model, but `piano` or `band` for each recording
CHOOSER = Path(__file__).parent / "weights/auto.npz"
