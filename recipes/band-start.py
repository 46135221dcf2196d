"""The weights that `band`'s first round starts from:  python recipes/band-start.py FILE

They are `general`'s, without the pedal, and without the last of its heads, `held`.
"""

import re
import sys

from safetensors.numpy import save_file

from amt_jax.storage.stored import read_tensors

if __name__ == "__main__":
    tensors = {name: x for name, x in read_tensors("general").items() if not re.search("dampers|pedal", name)}
    save_file({name: x[:-1] if "/heads/" in name else x for name, x in tensors.items()}, sys.argv[1])
