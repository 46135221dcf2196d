import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import mse_loss, silu

from amt_jax.methods.sampling import SIGNAL_POWER
from amt_jax.models.diffroll import step_table
from benchmarks.baselines.common import Batch, Frames, LogMel, descend

Channels = Float[Tensor, "batch channel time"]


class Layer(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.diffusion_projection, self.dilated_conv = (
            nn.Linear(width, width),
            nn.Conv1d(width, 2 * width, 9, padding=4),
        )
        self.conditioner_projection, self.output_projection = (
            nn.Conv1d(229, 2 * width, 1),
            nn.Conv1d(width, 2 * width, 1),
        )

    def forward(
        self, x: Channels, step: Float[Tensor, "batch channel"], mel: Channels
    ) -> tuple[Channels, Channels]:
        y = self.dilated_conv(x + self.diffusion_projection(step)[..., None]) + self.conditioner_projection(
            mel
        )
        gate, signal = y.chunk(2, 1)
        residual, skip = self.output_projection(gate.sigmoid() * signal.tanh()).chunk(2, 1)
        return (x + residual) / 2**0.5, skip


class Denoiser(nn.Module):
    def __init__(self, width: int = 512, depth: int = 15) -> None:
        super().__init__()
        self.mel, self.table = LogMel("diffroll"), torch.tensor(step_table())
        self.diffusion_embedding = nn.ModuleDict(
            {"projection1": nn.Linear(128, width), "projection2": nn.Linear(width, width)}
        )
        self.residual_layers = nn.ModuleList(Layer(width) for _ in range(depth))
        self.input_projection, self.skip_projection = nn.Conv1d(88, width, 1), nn.Conv1d(width, width, 1)
        self.output_projection = nn.Conv1d(width, 88, 1)

    def forward(self, noisy: Frames, step: Int[Tensor, " batch"], mel: Frames) -> Frames:
        embedded, x, skips = self.table[step], self.input_projection(noisy.mT).relu(), 0
        for projection in self.diffusion_embedding.values():
            embedded = silu(projection(embedded))
        for layer in self.residual_layers:
            x, skip = layer(x, embedded, mel.mT)
            skips = skips + skip
        return self.output_projection(
            self.skip_projection(skips / len(self.residual_layers) ** 0.5).relu()
        ).mT


class DiffRoll:
    def __init__(self) -> None:
        self.model, self.power = Denoiser(), torch.tensor(SIGNAL_POWER).float()
        self.optimizer = torch.optim.Adam(self.model.parameters(), 1e-5)

    def transcribe(self, batch: Batch) -> Frames:
        """Two guided DDIM steps, from the batch's own noise."""
        mel, x = self.model.mel(batch["audio"]), batch["noise"]
        for step, next_power in ((199, self.power[0]), (0, torch.tensor(1.0))):
            heard, deaf = (self.model(x, torch.full([len(x)], step), c) for c in (mel, -torch.ones_like(mel)))
            clean = 1.5 * heard - 0.5 * deaf
            noise = (x - self.power[step].sqrt() * clean) / (1 - self.power[step]).sqrt()
            x = next_power.sqrt() * clean + (1 - next_power).sqrt() * noise
        return x

    def train_step(self, batch: Batch) -> None:
        clean = batch["frame"]
        step = torch.randint(200, [len(clean)])
        power = self.power[step, None, None]
        noisy = power.sqrt() * clean + (1 - power).sqrt() * torch.randn_like(clean)
        mel = self.model.mel(batch["audio"]).masked_fill(torch.rand(len(clean), 1, 1) < 0.1, -1)
        descend(self.optimizer, mse_loss(self.model(noisy, step, mel), clean))
