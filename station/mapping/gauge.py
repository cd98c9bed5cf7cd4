"""A gauge's effect on the samples of `map` and `diff`."""

from typing import NamedTuple

import numpy as np

from edge.formats.hints import Hints
from edge.levelling.gauge import effects_at
from edge.util.arrays import Floats
from edge.util.errors import BadInputError
from station.mapping.survey import Survey
from station.results.gauge import GaugeOptions, sure_times


class Gauged(NamedTuple):
    """What the gauge adds to each value (n,), beyond what it does at its `level`."""

    effects: Floats
    level: float | None


def gauged(survey: Survey, options: GaugeOptions, hints: Hints, shore_value: float | None) -> Gauged:
    """Adds to the survey's notes."""
    if options.path is None:
        return Gauged(np.zeros(len(survey.values)), None)
    file = options.open(hints)
    kinds = ("dates", "numbers") if len(survey.files) == 1 else ("dates",)
    if not (ours := [kind for kind in kinds if all(kind in one.times for one in survey.files)]):
        lacking = next(one for one in survey.files if "dates" not in one.times).account.file
        raise BadInputError(f"--gauge needs the time of every reading, and {lacking} has no dates.")
    kind = next((kind for kind in ours if kind in file.times), ours[0])
    times_s = np.concatenate([sure_times(samples, kind) for samples in survey.files])
    gauge, notes = file.during(times_s, kind, survey.values, survey.unit, shore_value)
    survey.notes += notes
    return Gauged(effects_at(gauge, times_s), gauge.level)
