import os
from pathlib import Path

import pytest

# Set before JAX loads, and inherited by the processes that tests start.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=4"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference outputs beside the checkout; skips the test without it."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the real data beside the checkout")
    return folder
