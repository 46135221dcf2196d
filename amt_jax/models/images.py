"""Layers over images of time and frequency. How an image lies in memory is theirs to choose."""

import functools
from collections.abc import Callable
from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.kernels import folding
from amt_jax.kernels.choice import by_platform
from amt_jax.kernels.folding import Channels
from amt_jax.kernels.folding import Folded as Image
from amt_jax.models import groups
from amt_jax.models.layers import Dropout, lecun

Spectrogram = Float[Array, "batch time bin"]
ByGroup = Float[Array, "group channel"]


class ImageToImage(nn.Module):
    """Takes a spectrogram through `layers`, as an image of one channel. They may keep batch statistics."""

    halvings: ClassVar[int] = 0  # the most that an image goes through

    def layers(self, x: Image) -> Image:
        raise NotImplementedError

    def __call__(self, spectrogram: Spectrogram) -> Spectrogram:
        return self.every_channel(spectrogram)[..., 0]

    def every_channel(self, spectrogram: Spectrogram) -> Float[Array, "batch time bin channel"]:
        if self.is_initializing():
            return self.layers(Image.of(spectrogram[..., None])).unfolded()
        module, variables = self.clone(parent=None), dict(self.variables)

        def run(
            lay_out: Callable[[Array], Image], variables: dict, spectrogram: Spectrogram
        ) -> tuple[Array, dict]:
            image = lay_out(spectrogram[..., None])
            image, moved = module.apply(variables, image, method="layers", mutable=["batch_stats"])
            return image.unfolded(), moved["batch_stats"]

        plain = functools.partial(run, Image.of)
        folded = functools.partial(run, functools.partial(folding.for_a_tpu, halvings=self.halvings))
        result, batch_stats = by_platform(variables, spectrogram, plain=plain, cpu=plain, tpu=folded)
        for name, value in batch_stats.items() if self.is_mutable_collection("batch_stats") else ():
            self.put_variable("batch_stats", name, value)
        return result


class Conv3x3(nn.Module):
    """Over the channels of one image, or of several of one size."""

    features: int

    @nn.compact
    def __call__(self, *images: Image) -> Image:
        weighted, bias = _convolved(self, self.features, images)
        return weighted + bias


def normalised_conv3x3(features: int, train: bool, number: int, *images: Image) -> Image:
    """A convolution and then batch norm, named `conv` and `norm` with that number."""
    return BatchNorm(train, name=f"norm{number}")(*_Unbiased(features, name=f"conv{number}")(*images))


class BatchNorm(nn.Module):
    """Normalises `x + offset`. Unlike Flax's, it folds all that into one product and sum over the image."""

    train: bool

    @nn.compact
    def __call__(self, x: Image, offset: Channels) -> Image:
        scale = self.param("scale", nn.initializers.ones, offset.shape)
        bias = self.param("bias", nn.initializers.zeros, offset.shape)
        running_mean = self.variable("batch_stats", "mean", jnp.zeros, offset.shape)
        running_variance = self.variable("batch_stats", "var", jnp.ones, offset.shape)
        wide = x.map(lambda values: values.astype(jnp.float32))
        mean, variance = running_mean.value - offset, running_variance.value
        if self.train and (apart := groups.current.get()):
            mean, variance = _moments_by_group(wide, apart)
            running_mean.value, running_variance.value = mean + offset, variance
            mean, variance = (apart.by_row(y, len(x.values))[:, None, None] for y in (mean, variance))
        elif self.train:
            mean, variance = folding.moments(wide)
            if not self.is_initializing():
                running_mean.value = running_average(running_mean.value, mean + offset)
                running_variance.value = running_average(running_variance.value, variance)
        gain = scale * jax.lax.rsqrt(variance + 1e-5)
        return (wide * gain + (bias - mean * gain)).map(lambda values: values.astype(x.values.dtype))


def running_average(old: Channels, new: Channels) -> Channels:
    return old + 0.1 * (new - old)


def _moments_by_group(x: Image, apart: groups.Groups) -> tuple[ByGroup, ByGroup]:
    means, variances = jax.vmap(lambda row: folding.moments(x.map(lambda _: row[None])))(x.values)
    mean = apart.means(means)
    return mean, apart.means(variances + (means - apart.by_row(mean, len(means))) ** 2)


class Conv1x1(nn.Module):
    features: int

    @nn.compact
    def __call__(self, x: Image) -> Image:
        kernel = self.param("kernel", lecun, (x.channels, self.features))
        return folding.mixed(x, kernel) + self.param("bias", nn.initializers.zeros, (self.features,))


class Downsample(nn.Module):
    """A 2x2 convolution of stride 2."""

    @nn.compact
    def __call__(self, x: Image) -> Image:
        kernel = self.param("kernel", lecun, (4 * x.channels, x.channels))
        return folding.halved(x, kernel) + self.param("bias", nn.initializers.zeros, (x.channels,))


class Upsample(nn.Module):
    """A 2x2 transposed convolution of stride 2, with no bias, to the size of the image that was halved."""

    @nn.compact
    def __call__(self, x: Image, like: Image) -> Image:
        return folding.doubled(x, self.param("kernel", lecun, (x.channels, 4 * x.channels)), like)


def pool_frequency(x: Image) -> Image:
    """The larger of each two neighbouring bins."""
    image = x.unfolded()
    pairs = image[:, :, : x.width // 2 * 2].reshape(*image.shape[:2], -1, 2 * x.channels)
    low, high = jnp.split(pairs, 2, axis=-1)
    return Image.of(jnp.where(low >= high, low, high))


def dropout(x: Image, rate: float, train: bool) -> Image:
    return Image.of(Dropout(rate, train)(x.unfolded()))


class _Unbiased(nn.Module):
    """Hands its bias on, to be added in the same pass over the image as what follows."""

    features: int

    @nn.compact
    def __call__(self, *images: Image) -> tuple[Image, Channels]:
        return _convolved(self, self.features, images)


def _convolved(owner: nn.Module, features: int, images: tuple[Image, ...]) -> tuple[Image, Channels]:
    kernel = owner.param("kernel", lecun, (3, 3, sum(x.channels for x in images), features))
    return folding.convolved(images, kernel), owner.param("bias", nn.initializers.zeros, (features,))
