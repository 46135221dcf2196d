"""How firmly a piano's dampers press on its strings, as the sustain pedal moves."""

import dataclasses

import numpy as np
from jaxtyping import Float

Times = Float[np.ndarray, " time"]

_FOREVER = 1e7  # seconds
_LIGHTEST = 1e-6  # of full pressure; with none at all, `when` would have no single answer


@dataclasses.dataclass(frozen=True)
class Dampers:
    """`worked` counts the seconds of full pressure up to each of `times`. Half the pedal gives a part."""

    times: Times
    worked: Times

    @classmethod
    def under(cls, moves: Float[np.ndarray, "move 2"], seed: int) -> "Dampers":
        """From rows of time and controller value. The seed sets the depth at which the dampers touch."""
        rng = np.random.default_rng([seed, 3])
        clear, travel = rng.uniform(56, 78), rng.uniform(25, 50)
        times, values = np.vstack([[0, 0], moves, [_FOREVER, 0]]).T
        pressure = np.clip((clear - values) / travel, 0, 1) ** 2 + _LIGHTEST
        return cls(times, np.cumsum([0, *pressure[:-1] * np.diff(times)]))

    def work(self, since: float, samples: int, rate: int) -> Float[np.ndarray, " samples"]:
        """The seconds of full pressure from `since` to each of the next samples."""
        worked = np.interp(since + np.arange(samples) / rate, self.times, self.worked)
        return (worked - worked[:1]).astype(np.float32)

    def when(self, since: Times, work: Times | float) -> Times:
        """The time by which they have done that much work."""
        return np.interp(np.interp(since, self.times, self.worked) + work, self.worked, self.times)


UNPEDALLED = Dampers(np.array([0, _FOREVER]), np.array([0, _FOREVER]))
