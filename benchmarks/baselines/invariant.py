import torch
from torch import nn
from torch.nn.functional import normalize

from benchmarks.baselines.common import Audio, Batch, Frames, descend


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        time = torch.arange(4096, dtype=torch.float64)[:, None]
        phase = 2 * torch.pi * time * 50 * 120 ** (torch.arange(512, dtype=torch.float64) / 512) / 44_100
        window = 1 - torch.cos(2 * torch.pi * time / 4096)
        self.sine, self.cosine = (window * phase.sin()).float(), (window * phase.cos()).float()
        self.layer2 = nn.Conv2d(1, 128, (1, 128), (1, 2), bias=False)
        self.layer3 = nn.Conv2d(128, 256, (25, 1), bias=False)
        self.output = nn.Linear(193 * 256, 128, bias=False)

    def forward(self, audio: Audio) -> Frames:
        regions = normalize(audio.unfold(1, 16_384, 512).flatten(0, 1)).unfold(1, 4096, 512).contiguous()
        spectra = ((regions @ self.sine) ** 2 + (regions @ self.cosine) ** 2 + 1e-14).log()
        x = self.layer3(self.layer2(spectra[:, None]).relu()).relu()
        return self.output(x[:, :, 0].mT.flatten(1)).unflatten(0, (len(audio), -1))


class Invariant:
    def __init__(self) -> None:
        self.model = Network()
        self.optimizer = torch.optim.SGD(self.model.parameters(), 1e-9, momentum=0.95)
        average = torch.optim.swa_utils.get_ema_multi_avg_fn(0.9998)
        self.average = torch.optim.swa_utils.AveragedModel(self.model, multi_avg_fn=average)

    def transcribe(self, batch: Batch) -> Frames:
        return self.model(batch["audio"])

    def train_step(self, batch: Batch) -> None:
        descend(self.optimizer, ((self.model(batch["audio"]) - batch["frame"]) ** 2).sum() / 2)
        self.average.update_parameters(self.model)
