import numpy as np
from matplotlib.figure import Figure as Canvas

from amt_jax.configs.loading import resolve
from amt_jax.experiments import pictures
from amt_jax.experiments.table import Figure
from amt_jax.models.building import build_pipeline
from amt_jax.storage.stored import StoredModel


class Trained:
    def __init__(self, filters, params):
        self.config = resolve("invariant:smoke", {"frontend.filters": filters}).to_dict()
        self.variables = {"params": {"transcriber": params}}

    def model(self):
        return StoredModel(self.config, build_pipeline(self.config), self.variables)


def test_the_picture_has_each_filter_at_its_frequency_and_in_its_own_place():
    tones = np.array([400, 100, 500, 250])  # of the 512, as are the 32 fixed filters at every sixteenth
    phases = 2 * np.pi * np.outer(np.arange(4_096), 50 * 120 ** (tones / 512)) / 44_100
    kernel = np.sin(phases) * np.hanning(4_096)[:, None] * [1, 10, 0.1, 1]
    results = {
        "Fixed": [Trained("log", {})],
        "Learned": [Trained("learned", {"filterbank": {"kernel": kernel}})],
    }
    pictures.features(canvas := Canvas(), Figure("features", "filters", list(results)), results)
    fixed, learned = (axes.collections[0].get_array() for axes in canvas.axes[:2])
    np.testing.assert_allclose(fixed.argmax(axis=0), 16 * np.arange(32), atol=2)
    assert learned.argmax(axis=0).tolist() == tones.tolist() and not learned.max(axis=0).any()
