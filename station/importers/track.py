"""Positions for a logger that has none, from a track, by time."""

import numpy as np

from edge.formats.crs import wrapped
from edge.util.arrays import Bools, Floats
from edge.util.errors import BadInputError


def along_track(
    times_s: Floats, fixes_s: Floats, fixes: Floats, gap_s: float, in_degrees: bool
) -> tuple[Floats, dict[str, Bools]]:
    """Places (n, 2) on straight lines between the fixes, and why some times have none."""
    order = np.argsort(fixes_s, kind="stable")
    fixes_s, fixes = fixes_s[order], fixes[order]
    if in_degrees:
        fixes[:, 1] = wrapped(fixes[:, 1], fixes[0, 1])
    steps = np.abs(np.diff(fixes, axis=0)).max(axis=1)
    is_repeat = np.diff(fixes_s) == 0
    if np.sum(is_repeat & (steps > (1e-4 if in_degrees else 10.0))) > max(1.0, 0.05 * len(fixes)):
        raise BadInputError(
            "the --track is in several places at once. Keep one vehicle's, with times to the second."
        )
    places = np.column_stack([np.interp(times_s, fixes_s, axis) for axis in fixes.T])
    after = np.searchsorted(fixes_s, times_s).clip(max=len(fixes_s) - 1)
    is_outside = (times_s < fixes_s[0]) | (times_s > fixes_s[-1])
    is_in_gap = (fixes_s[after] - fixes_s[after - 1] > gap_s) & (fixes_s[after] != times_s)
    faults = {
        "with no time to find on the track": np.isnan(times_s),
        "from before or after the track": is_outside,
        f"between fixes over {gap_s:g} s apart (--track-gap-s)": is_in_gap,
    }
    places[np.any(list(faults.values()), axis=0)] = np.nan
    if in_degrees:
        places[:, 1] = wrapped(places[:, 1])
    return places, faults
