"""What a gauge says was added to a survey's readings, and where it says nothing."""

import numpy as np

from edge.protocol.messages import MAX_GAUGE_READINGS, Gauge
from edge.util.arrays import Bools, Floats

LONGEST_GAP_S = 3600.0  # that is bridged
_LONGEST_GAP = 6.0  # or so many of the gauge's usual steps, if that is more


def effects_at(gauge: Gauge | None, times_s: Floats) -> Floats:
    """Before its first reading and after its last, the water is taken to stand still."""
    if gauge is None:
        return np.zeros(len(times_s))
    return np.asarray(gauge.gain * (np.interp(times_s, gauge.times_s, gauge.readings) - gauge.level))


def usual_step_s(gauge: Gauge) -> float:
    return float(np.median(np.diff(gauge.times_s))) if len(gauge.times_s) > 1 else 0.0


def are_unread(gauge: Gauge, times_s: Floats, longest_gap_s: float = LONGEST_GAP_S) -> Bools:
    """The times that lie over a step beyond the gauge's ends, or as far inside a long gap."""
    step_s, gauge_s = usual_step_s(gauge), np.array([-np.inf, *gauge.times_s, np.inf])
    later = np.searchsorted(gauge_s, times_s)
    before_s, after_s = gauge_s[later - 1], gauge_s[later]
    is_in_gap = after_s - before_s > max(_LONGEST_GAP * step_s, longest_gap_s)
    return np.asarray(is_in_gap & (np.minimum(times_s - before_s, after_s - times_s) > step_s))


def continued(earlier: Gauge | None, later: Gauge) -> Gauge:
    """With the `earlier` readings from before the later ones begin, and few enough for a message."""
    pairs = np.column_stack([later.times_s, later.readings])
    if earlier is not None:
        kept = np.column_stack([earlier.times_s, earlier.readings])
        pairs = np.vstack([kept[kept[:, 0] < later.times_s[0]], pairs])
    bins, width_s = np.arange(len(pairs)), 1.0
    while bins[-1] >= MAX_GAUGE_READINGS:  # means, as a fast logger also reads the waves
        bins, width_s = np.unique(pairs[:, 0] // width_s, return_inverse=True)[1], 2.0 * width_s
    times_s, readings = (np.bincount(bins, column) / np.bincount(bins) for column in pairs.T)
    return Gauge(
        tuple(times_s.round(1).tolist()),
        tuple(float(f"{reading:.7g}") for reading in readings),
        later.level,
        later.gain,
    )
