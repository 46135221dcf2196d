"""Takes the sharpness out of the labels that voices.py wrote:  python recipes/true_pitch.py FOLDER OUTPUT"""

import shutil
import sys
from pathlib import Path

import numpy as np
from voices import A_SEMITONE_SHARP

SHARP_SEMITONES = 0.2  # by which SSVD's training labels lie above the sound, at the median

if __name__ == "__main__":
    folder, output = map(Path, sys.argv[1:])
    shutil.copytree(folder, output, dirs_exist_ok=True)
    for path in output.glob("*.tsv"):
        if not path.stem.startswith(A_SEMITONE_SHARP):  # those are lowered already
            table = np.loadtxt(path, skiprows=1) - [0, 0, SHARP_SEMITONES]
            np.savetxt(path, table, "%.4f", "\t", header="onset\toffset\tpitch", comments="")
