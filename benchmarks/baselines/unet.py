from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy, leaky_relu, mse_loss, normalize, pad

from benchmarks.baselines.common import Batch, Frames, Image, LogMel, descend

BINS = 229


class Down(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.conv1, self.conv2 = (
            nn.Conv2d(inputs, outputs, 3, padding=1),
            nn.Conv2d(outputs, outputs, 3, padding=1),
        )
        self.bn1, self.bn2 = nn.BatchNorm2d(outputs), nn.BatchNorm2d(outputs)
        self.skip, self.ds = nn.Conv2d(inputs, outputs, 1), nn.Conv2d(outputs, outputs, 2, 2)

    def forward(self, x: Image) -> Image:
        return self.ds(leaky_relu(self.bn2(self.conv2(leaky_relu(self.bn1(self.conv1(x)))))) + self.skip(x))


class Up(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.last = outputs == 1
        joined = inputs if self.last else inputs + outputs
        self.us = nn.ConvTranspose2d(inputs, inputs, 2, 2)
        self.conv2d, self.bn2d = (
            nn.ConvTranspose2d(joined, joined // 2, 3, padding=1),
            nn.BatchNorm2d(joined // 2),
        )
        self.conv1d = nn.ConvTranspose2d(joined // 2, outputs, 3, padding=1)
        self.bn1d = None if self.last else nn.BatchNorm2d(outputs)

    def forward(self, x: Image, skip: Image) -> Image:
        x = self.us(x, output_size=skip.shape[2:])
        x = self.conv1d(leaky_relu(self.bn2d(self.conv2d(x if self.last else torch.cat([x, skip], 1)))))
        return x if self.last else leaky_relu(self.bn1d(x))


class Attention(nn.Module):
    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.W_q, self.W_k, self.W_v = (nn.Linear(inputs, 4 * units, bias=False) for _ in range(3))
        self.rel = nn.Parameter(torch.randn(1, 4 * units, 31))

    def forward(self, x: Frames) -> tuple[Frames]:
        padded = pad(x, (0, 0, 15, 15))
        keys = (self.W_k(padded).unfold(1, 31, 1) + self.rel).unflatten(2, (4, -1))
        values = self.W_v(padded).unfold(1, 31, 1).unflatten(2, (4, -1))
        weights = torch.einsum("bthc,bthcw->bthw", self.W_q(x).unflatten(2, (4, -1)), keys).softmax(-1)
        return (torch.einsum("bthw,bthcw->bthc", weights, values).flatten(2),)


class Network(nn.Module):
    """The transcriber is half 1, and the reconstructor half 2."""

    def __init__(self, attention: bool, channels: int = 16, units: int = BINS) -> None:
        super().__init__()
        widths = (1, *(channels * 2**i for i in range(4)))
        self.mel, self.ending = LogMel("unet"), nn.Identity() if attention else nn.Sigmoid()
        for half, inputs, outputs in ((1, BINS, 88), (2, 88, BINS)):
            blocks = {f"block{i}": Down(widths[i - 1], widths[i]) for i in (1, 2, 3, 4)}
            blocks |= {f"conv{4 - i}": nn.Conv2d(widths[i], widths[i], 3, padding=1) for i in (1, 2, 3)}
            ups = {f"d_block{i}": Up(widths[5 - i], widths[4 - i]) for i in (1, 2, 3, 4)}
            context = (
                Attention(inputs, units)
                if attention
                else nn.LSTM(inputs, units, batch_first=True, bidirectional=True)
            )
            self.add_module(f"Unet{half}_encoder", nn.ModuleDict(blocks))
            self.add_module(f"Unet{half}_decoder", nn.ModuleDict(ups))
            self.add_module(f"lstm{half}", context)
            self.add_module(f"linear{half}", nn.Linear((4 if attention else 2) * units, outputs))

    def unet(self, encoder: nn.ModuleDict, decoder: nn.ModuleDict, spectrogram: Frames) -> Frames:
        levels = [spectrogram[:, None]]
        for i in (1, 2, 3, 4):
            levels.append(encoder[f"block{i}"](levels[-1]))
        x = levels.pop()
        for i in (1, 2, 3, 4):
            x = decoder[f"d_block{i}"](x, encoder[f"conv{i}"](levels.pop()) if i < 4 else levels.pop())
        return self.ending(x[:, 0])

    def transcribe(self, mel: Frames) -> Frames:
        return self.linear1(self.lstm1(self.unet(self.Unet1_encoder, self.Unet1_decoder, mel))[0]).sigmoid()

    def forward(self, mel: Frames) -> tuple[Frames, Frames, Frames]:
        first = self.transcribe(mel)
        redrawn = self.unet(
            self.Unet2_encoder, self.Unet2_decoder, self.linear2(self.lstm2(first)[0]).sigmoid()
        )
        return first, redrawn, self.transcribe(redrawn)


def reconvat_names(tensors: dict[str, Any]) -> dict[str, Any]:
    """ReconVAT's code keeps each half in a module of its own."""
    half = {"1": "transcriber.", "2": "reconstructor."}
    return {half[next(filter(str.isdigit, key))] + key: x for key, x in tensors.items()}


def smoothness(model: Network, mel: Frames, start: Frames, probe_length: float) -> Float[Tensor, ""]:
    """VAT's loss. The probe is clamped too, and its gradient passes through the scaling of its start."""
    with torch.no_grad():
        target = model.transcribe(mel)

    def divergence(direction: Frames, length: float) -> Float[Tensor, ""]:
        disturbed = (mel + length * normalize(direction, dim=-1, eps=1e-30)).clamp(0, 1)
        return binary_cross_entropy(model.transcribe(disturbed), target)

    start.requires_grad_()
    return divergence(torch.autograd.grad(divergence(start, probe_length), start)[0], 2.0)


class Reconstruction:
    attention = False

    def __init__(self) -> None:
        self.model = Network(self.attention)
        self.optimizer = torch.optim.Adam(self.model.parameters(), 6e-4)

    def transcribe(self, batch: Batch) -> Frames:
        return self.model(self.model.mel(batch["audio"]))[2]

    def loss(self, mel: Frames, batch: Batch) -> Float[Tensor, ""]:
        first, redrawn, second = self.model(mel)
        return mse_loss(redrawn, mel) + sum(
            binary_cross_entropy(roll, batch["frame"]) for roll in (first, second)
        )

    def train_step(self, batch: Batch) -> None:
        descend(self.optimizer, self.loss(self.model.mel(batch["audio"]), batch))


class ReconVAT(Reconstruction):
    attention = True

    def transcribe(self, batch: Batch) -> Frames:
        return self.model.transcribe(self.model.mel(batch["audio"]))

    def vat(self, mel: Frames) -> Float[Tensor, ""]:
        return smoothness(self.model, mel, torch.randn_like(mel), probe_length=1e-2)

    def loss(self, mel: Frames, batch: Batch) -> Float[Tensor, ""]:
        return super().loss(mel, batch) + (self.vat(mel) + self.vat(self.model.mel(batch["unlabelled"]))) / 2
