"""Files on the Hugging Face Hub. One is only fetched, and nothing else of its repository is."""

import importlib.util
import re
from pathlib import Path

from amt_jax.errors import InputError, UsageError

SCHEME = "hf://"

_ADDRESS = re.compile(SCHEME + r"([^/@]+/[^/@]+)(?:@([^/]+))?/(.*[^/])")


def fetch(address: str) -> Path:
    """The file in the Hub's own cache, which also serves where the Hub cannot be reached."""
    if not (parts := _ADDRESS.fullmatch(address)):
        raise UsageError(f"{address}: it names no file; write {SCHEME}OWNER/REPO/FILE")
    if not importlib.util.find_spec("huggingface_hub"):
        raise InputError(
            f"{address}: the Hub needs huggingface_hub, which is missing; install 'amt-jax[hub]'"
        )
    import huggingface_hub

    repository, revision, file = parts.groups()
    try:
        return Path(huggingface_hub.hf_hub_download(repository, file, revision=revision))
    except Exception as error:  # its errors and those of its HTTP client share no base class
        if isinstance(error, OSError) and error.filename:  # this machine's own
            raise
        cause = " ".join(str(error).split())
        raise InputError(
            f"{address}: it cannot be fetched ({cause:.300}); check the name and the network, and for a "
            "private repository set HF_TOKEN"
        ) from error
