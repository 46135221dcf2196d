"""The models that come with the package, by name. Finding them loads no JAX."""

from pathlib import Path

BUNDLED = {path.stem: path for path in sorted((Path(__file__).parent / "weights").glob("*.safetensors"))}
GENERAL, BAND = "general", "band"
AUTO = "auto"  # no model, but one of these for each recording:
CHOICES = ("piano", GENERAL, BAND)  # each also hears what those before it do
CHOOSER = Path(__file__).parent / "weights/auto.npz"
