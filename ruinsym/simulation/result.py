"""The result of a simulation."""

import math
from typing import Any

import numpy as np

from ..errors import optional_module
from .arguments import read_paths, read_seed
from .chunks import first_tracks, run_paths
from .outcomes import Stepper


class Simulation:
    """Independent paths of the surplus, each up to its ruin or the horizon.

    The arrays have an entry for each path, which is NaN (or False) without ruin:

    - `time`: of ruin.
    - `surplus`: just before ruin, x.
    - `deficit`: at ruin, y.
    - `lowest`: the lowest surplus before ruin, z. NaN for ruin by a claim in a model with volatility.
    - `previous`: the surplus just after the second-last claim, v; u if the first claim ruins.
    - `last_wait`: the time from that claim, or from the start, to ruin. Switches of regime are not claims.
    - `by_oscillation`: whether the surplus reached 0 without a claim. Then x, y and z are 0, and the last two NaN.

    `claims` counts the claims of all paths, and passing `seed` again repeats the run.
    """

    def __init__(self, stepper: Stepper, paths: object, seed: object = None, executor: Any = None) -> None:
        self._stepper = stepper
        self.u, self.horizon = stepper.u, stepper.horizon
        self.paths, self.seed = read_paths(paths), read_seed(seed)
        outcomes, self.claims = run_paths(stepper, self.paths, self.seed, executor)
        self.time, self.surplus, self.deficit = outcomes.time, outcomes.surplus, outcomes.deficit
        self.lowest, self.previous, self.last_wait = outcomes.lowest, outcomes.previous, outcomes.last_wait
        self.by_oscillation = outcomes.by_oscillation

    @property
    def ruined(self) -> np.ndarray:
        """For each path, whether it was ruined by the horizon."""
        return ~np.isnan(self.time)

    @property
    def ruin_probability(self) -> float:
        """The share of the paths that were ruined by the horizon."""
        return float(self.ruined.mean())

    @property
    def standard_error(self) -> float:
        """The binomial standard error of `ruin_probability`. It means little unless some paths end either way."""
        share = self.ruin_probability
        return math.sqrt(share * (1 - share) / self.paths)

    def plot(self, ax: Any = None, paths: int = 20) -> Any:
        """Draw the first `paths` paths, the ruined ones in red, and return the Matplotlib `Axes`."""
        count = min(read_paths(paths), self.paths)
        if ax is None:
            ax = optional_module("matplotlib.pyplot", "plot").subplots()[1]
        rng = np.random.default_rng(self.seed)
        for track, is_ruined in zip(first_tracks(self._stepper, self.paths, self.seed, count), self.ruined):
            style = {"color": "tab:red", "marker": "x", "markevery": [-1]} if is_ruined else {"color": "tab:blue"}
            ax.plot(*track.line(rng, self.horizon), linewidth=0.8, alpha=0.7, **style)
        ax.axhline(0, color="black", linewidth=0.8)
        ax.set(xlabel="time", ylabel="surplus", title=f"{count} of {self.paths:,} paths")
        return ax

    def __repr__(self) -> str:
        return (
            f"<Simulation from u = {self.u:g} to the horizon {self.horizon:g}: {self.ruined.sum():,} of {self.paths:,} "
            f"paths ruined, ruin_probability = {self.ruin_probability:.4g}, standard_error = {self.standard_error:.2g}>"
        )
