import torch
from jaxtyping import Float
from torch import Tensor, nn

from amt_jax.audio.frontends.mel import Mel

Batch = dict[str, Tensor]
Audio = Float[Tensor, "batch sample"]
Frames = Float[Tensor, "batch time channel"]
Image = Float[Tensor, "batch channel time bin"]


class LogMel(nn.Module):
    def __init__(self, style: str) -> None:
        super().__init__()
        self.style = style
        self.register_buffer("bands", torch.tensor(Mel(style=style).filterbank), persistent=False)
        self.register_buffer("window", torch.hann_window(2048), persistent=False)

    def forward(self, audio: Audio) -> Frames:
        audio = audio if self.style == "diffroll" else audio[:, :-1]
        magnitude = torch.stft(audio, 2048, 512, window=self.window, return_complex=True).abs().mT
        if self.style == "onsets_frames":
            return (magnitude @ self.bands).clamp(min=1e-5).log()
        power = magnitude**2 @ self.bands
        x = (power + 1e-5).log() if self.style == "unet" else (power / 768 + 1e-6).log()
        low, high = x.amin((1, 2), keepdim=True), x.amax((1, 2), keepdim=True)
        return ((x - low) / (high - low))[:, : -1 if self.style == "diffroll" else None]


def descend(optimizer: torch.optim.Optimizer, loss: Float[Tensor, ""], clip: float = 0) -> None:
    optimizer.zero_grad()
    loss.backward()
    if clip:
        nn.utils.clip_grad_norm_(optimizer.param_groups[0]["params"], clip)
    optimizer.step()
