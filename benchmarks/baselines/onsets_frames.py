import itertools

import torch
from torch import nn
from torch.nn.functional import binary_cross_entropy, binary_cross_entropy_with_logits

from benchmarks.baselines.common import Batch, Frames, LogMel, descend


class Stack(nn.Module):
    def __init__(self, channels: int, width: int) -> None:
        super().__init__()
        layers = []
        for i, (inputs, outputs) in enumerate(
            ((1, channels), (channels, channels), (channels, 2 * channels))
        ):
            layers += [nn.Conv2d(inputs, outputs, 3, padding=1), nn.BatchNorm2d(outputs), nn.ReLU()]
            layers += [nn.MaxPool2d((1, 2)), nn.Dropout(0.25)] if i else []
        self.cnn = nn.Sequential(*layers)
        self.fc = nn.Sequential(nn.Linear(2 * channels * 57, width), nn.Dropout(0.5))

    def forward(self, mel: Frames) -> Frames:
        return self.fc(self.cnn(mel[:, None]).transpose(1, 2).flatten(2))


class Recurrent(nn.Module):
    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.rnn = nn.LSTM(inputs, width // 2, batch_first=True, bidirectional=True)

    def forward(self, x: Frames) -> Frames:
        return self.rnn(x)[0]


class OnsetsFrames(nn.Module):
    def __init__(self, channels: int = 48, width: int = 768) -> None:
        super().__init__()

        def head(*layers: nn.Module) -> nn.Module:
            return nn.Sequential(*layers, nn.Linear(width, 88), nn.Sigmoid())

        self.mel = LogMel("onsets_frames")
        self.onset_stack, self.offset_stack = (
            head(Stack(channels, width), Recurrent(width, width)) for _ in range(2)
        )
        self.frame_stack, self.combined_stack = head(Stack(channels, width)), head(Recurrent(3 * 88, width))
        self.velocity_stack = nn.Sequential(Stack(channels, width), nn.Linear(width, 88))

    def forward(self, batch: Batch) -> Batch:
        mel = self.mel(batch["audio"])
        onset, offset = self.onset_stack(mel), self.offset_stack(mel)
        frame = self.combined_stack(torch.cat([onset.detach(), offset.detach(), self.frame_stack(mel)], -1))
        return {"onset": onset, "offset": offset, "frame": frame, "velocity": self.velocity_stack(mel)}


def discriminator(channels: int = 32) -> nn.Sequential:
    layers = []
    for inputs, outputs in itertools.pairwise((2, *(channels * 2**i for i in range(4)))):
        layers += [nn.Conv2d(inputs, outputs, 3, 2, 1), nn.LeakyReLU(0.2), nn.Dropout(0.5)]
    return nn.Sequential(*layers, nn.Conv2d(8 * channels, 1, 5, padding=2))


class AdversarialOnsetsFrames:
    def __init__(self) -> None:
        self.model, self.judge = OnsetsFrames(), discriminator()
        self.optimizer = torch.optim.Adam(self.model.parameters(), 6e-4)
        self.judge_optimizer = torch.optim.Adam(self.judge.parameters(), 1e-4)

    def transcribe(self, batch: Batch) -> Frames:
        return self.model(batch)["frame"]

    def train_step(self, batch: Batch) -> None:
        rolls = self.model(batch)
        task = sum(binary_cross_entropy(rolls[name], batch[name]) for name in ("onset", "offset", "frame"))
        task += (batch["onset"] * (rolls["velocity"] - batch["velocity"]) ** 2).sum() / batch["onset"].sum()
        real, fake = (torch.stack([side["onset"], side["frame"]], 1) for side in (batch, rolls))
        truth = torch.distributions.Beta(0.3, 0.3).sample([len(real)])
        mixed = torch.lerp(fake, real, truth[:, None, None, None])
        judged = binary_cross_entropy_with_logits(self.judge(mixed.detach()).mean((1, 2, 3)), truth)
        descend(self.judge_optimizer, judged, clip=3)
        fooled = binary_cross_entropy_with_logits(self.judge(mixed).mean((1, 2, 3)), 1 - truth)
        descend(self.optimizer, 100 * task + fooled, clip=3)
