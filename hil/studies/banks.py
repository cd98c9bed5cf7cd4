"""What the studies of an ensemble of hypotheses share: where its posterior peaks, and a step's cost."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from edge.util.arrays import Floats
from hil.studies.claims import Claim, at_most, beats, note


class Bank(NamedTuple):
    """A grid of hypotheses over two hyperparameters. Its methods take weights (runs, hypotheses)."""

    names: tuple[str, str]
    values: tuple[Sequence[float], Sequence[float]]
    truth: tuple[float, float]

    @property
    def pairs(self) -> list[tuple[float, float]]:
        return list(product(*self.values))

    def peaks(self, weights: Floats) -> Floats:
        """Each run's likeliest pair, (runs, 2)."""
        return np.asarray(np.array(self.pairs)[weights.argmax(axis=1)])

    def peak_claims(self, when: str, weights: Floats) -> list[Claim]:
        """A paper shows one run. Over many, the truth must beat whichever rival each run likes best."""
        true = self.pairs.index(self.truth)
        rival, pair = np.delete(weights, true, axis=1).max(axis=1), "({:g}, {:g})".format(*self.truth)
        return [
            beats(f"Weight at {when} of the best rival, against that of {pair}", rival, weights[:, true]),
            note(f"Share of runs that then peak at {pair}", weights.argmax(axis=1) == true, "one run shown"),
        ]

    def show(self, axes: Axes, weights: Floats, title: str) -> None:
        rows, columns = self.values
        mean = weights.mean(axis=0).reshape(len(rows), len(columns))
        axes.imshow(mean, cmap="Blues", origin="lower", vmin=0.0, vmax=1.6)
        for (row, column), weight in np.ndenumerate(mean):
            if weight >= 0.005:
                axes.text(column, row, f"{weight:.2f}", ha="center", va="center", fontsize=8)
        axes.set_yticks(range(len(rows)), [f"{value:g}" for value in rows])
        axes.set_xticks(range(len(columns)), [f"{value:g}" for value in columns])
        axes.set(title=title, ylabel=self.names[0], xlabel=self.names[1])


def stays_flat(what: str, times_s: Floats) -> Claim:
    """`times_s` is (runs, steps). Each run is compared with itself, so the machine's speed cancels."""
    first, _, last = (np.median(third, axis=1) for third in np.array_split(times_s, 3, axis=1))
    return at_most(f"CPU time of {what}: the last third over the first", 1.0, last / first).timed()
