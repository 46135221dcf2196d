"""The five systems in plain PyTorch, at paper size, with tensors named as the importer expects them.

Each has `transcribe(batch)`, which gives the frame roll, and `train_step(batch)`.
"""

from benchmarks.baselines.diffroll import DiffRoll
from benchmarks.baselines.invariant import Invariant
from benchmarks.baselines.onsets_frames import AdversarialOnsetsFrames
from benchmarks.baselines.unet import Reconstruction, ReconVAT

BASELINES = {
    "onsets_frames_gan": AdversarialOnsetsFrames,
    "unet_reconstruction": Reconstruction,
    "reconvat": ReconVAT,
    "diffroll": DiffRoll,
    "invariant": Invariant,
}
