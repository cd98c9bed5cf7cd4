"""Samples that lie far from the rest, as from a bad fix or a logger left on during the drive."""

import numpy as np

from edge.util.arrays import Bools, Floats

_MOST = 0.05  # of the places
_REACH = 8.0  # times the distance from the middle within which nine places in ten lie
_GAP = 3.0  # times the distance of the furthest that is no stray, so that a track leading away is kept
_LEAST_M = 500.0


def find_strays(metres: Floats) -> tuple[Bools, float]:
    """Which of the places (n, 2), and how far from the middle the nearest of them is."""
    places = metres[:, 0] + 1j * metres[:, 1]
    distinct = np.unique(places)
    middle = complex(np.median(distinct.real), np.median(distinct.imag))
    reaches_m = np.sort(np.abs(distinct - middle))
    core = len(distinct) - max(1, int(_MOST * len(distinct)))
    if core >= 9:
        least_m = max(_REACH * reaches_m[int(0.9 * (len(distinct) - 1))], _LEAST_M)
        is_beyond = (reaches_m[core:] > least_m) & (reaches_m[core:] > _GAP * reaches_m[core - 1 : -1])
        if is_beyond.any():
            away_m = float(reaches_m[core + is_beyond.argmax()])
            return np.abs(places - middle) >= away_m, away_m
    return np.zeros(len(metres), bool), 0.0
