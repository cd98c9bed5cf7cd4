"""How good a survey's map is, by each goal's own measure."""

from typing import NamedTuple

import numpy as np

from edge.mission.schema import Mission
from edge.survey.engine import SurveyEngine
from edge.util.arrays import Floats
from hil.world.fields import Field
from station.results.peak import highest_place
from station.results.run_folder import map_grid

_FINE_CELLS = 400  # on which the true maximum is sought


class Score(NamedTuple):
    """A map's errors against the true field."""

    rmse: float
    wrong_side_m2: float  # NaN with no level
    shortfall: float  # of the true value at the reported peak, from the true maximum
    coverage: float  # the share of true values inside the 95 % intervals
    field_sd: float

    def by_goal(self, goal: str) -> float:
        return {"map": self.rmse, "contour": self.wrong_side_m2, "peak": self.shortfall}[goal]


def truth_on(field: Field, points: Floats, time_s: float) -> Floats:
    return np.concatenate(
        [field(batch[:, 0], batch[:, 1], time_s) for batch in np.array_split(points, len(points) // 4096 + 1)]
    )


def score(engine: SurveyEngine, mission: Mission, field: Field, time_s: float) -> Score:
    region, grid, level = mission.area.region(), map_grid(mission), mission.survey.level
    true, (mean, variance) = truth_on(field, grid.points, time_s), engine.model.predict(grid.at(time_s))
    reported = highest_place(engine.model, region, grid.at(time_s), mean)
    # A changing field is dear to work out, and is asked for at many times.
    highest = true if mission.model.timescale_s else truth_on(field, region.grid(_FINE_CELLS).points, time_s)
    return Score(
        rmse=float(np.sqrt(np.mean((mean - true) ** 2))),
        wrong_side_m2=np.nan
        if level is None
        else region.area_m2 * float(np.mean((mean > level) != (true > level))),
        shortfall=max(float(highest.max() - field(reported[0], reported[1], time_s)[0]), 0.0),
        coverage=float(np.mean((mean - true) ** 2 <= 1.96**2 * variance)),
        field_sd=float(true.std()),
    )
