"""Building a mission's model, and the planning model that its planner sees.

The larger models are imported where they are built, so that a robot loads only its own.
"""

import math
from functools import lru_cache

import numpy as np

from edge.mission.model_kinds import MODELS
from edge.mission.schema import Mission
from edge.models.auto import CAPACITY, FIRST_SD, AutoGP
from edge.models.base import Model, name_of
from edge.models.initial import SUPPORTS, bayes_bank, first_kernel, first_length_m, first_sd
from edge.models.live import LearningWindow, SurrogateGP
from edge.models.outside import OutsideModel
from edge.models.selection import SHAPES
from edge.models.trend import Mean
from edge.models.truncation import window_size
from edge.util.arrays import Floats
from edge.util.errors import BadInputError
from edge.util.thread_pool import spare_cores

MESH_POINTS = 150
_HEADROOM = 1.2  # corners slow a robot down, so it takes more samples than its distance suggests
_BANK_BYTES, _MOST_BANK_BYTES = 100e6, 2e9
_SURROGATE_CELLS = 1000


def expected_samples(mission: Mission, seconds: float = math.inf) -> int:
    """A generous count of the samples that the fleet has and will take, in all or in so many seconds."""
    each = min(mission.budget_m / mission.fleet.speed_m_s, seconds) / mission.survey.sample_every_s
    return len(mission.robots) * (math.ceil(_HEADROOM * each) + 10) + len(mission.prior_samples)


def capacity(mission: Mission) -> int:
    """How many samples or cells the model holds; for `mesh` and `lattice`, the planner's surrogate."""
    settings = mission.model
    if settings.capacity is not None:
        return settings.capacity
    if settings.wanted_sd is not None:
        return _capacity_for_error(mission, settings.wanted_sd)
    if settings.kind == "bayes":
        block_s = SUPPORTS[-1] * (settings.timescale_s or math.inf)
        affordable = math.isqrt(int(_BANK_BYTES) // 8 // len(bayes_bank(mission)))
        return min(expected_samples(mission, block_s), affordable)
    limit = _SURROGATE_CELLS if settings.kind in ("mesh", "lattice") else CAPACITY
    return min(expected_samples(mission, settings.age_s or math.inf), limit)


def build_model(mission: Mission) -> Model:
    try:
        model: Model = MODELS[mission.model.kind].build(mission)
    except BadInputError:
        raise
    except ValueError as error:
        raise BadInputError(f'model.kind = "{mission.model.kind}": {error}.') from None
    return model


def build_planning_model(mission: Mission, model: Model) -> Model:
    """What the planner is to look at: the model itself if it is an exact Gaussian process."""
    settings = mission.model
    if MODELS[settings.kind].has_belief:
        return model
    timescale_s = settings.age_s or settings.timescale_s
    return SurrogateGP(model, mission.area.region(), mission.noise, capacity(mission), timescale_s)


# The builders that `edge.mission.model_kinds` names.


def auto(mission: Mission) -> Model:
    settings = mission.model
    is_free = settings.kernel is None and settings.learn
    names = [name_of(shape()) for shape in SHAPES]
    return AutoGP(
        mission.area.region(),
        mission.noise,
        log=settings.transform == "log",
        capacity=capacity(mission),
        mean=settings.mean,
        kernels=[first_kernel(mission, name) for name in (names if is_free else [None])],
        learn=settings.learn,
        uneven=settings.uneven,
        position_error=mission.sensor.position_error_m,
        shore_value=mission.sensor.shore_value,
    )


def bayes(mission: Mission) -> Model:
    from edge.models.bayes import BayesGP

    bank, samples = bayes_bank(mission), capacity(mission)
    if (size := 8 * len(bank) * samples**2) > _MOST_BANK_BYTES:
        raise ValueError(f"its bank would take {size / 1e9:.1f} GB. Lower model.capacity")
    noise = mission.noise or first_sd(mission) / FIRST_SD
    return BayesGP(bank, noise, samples, _trend(mission), threads=spare_cores())


def mesh(mission: Mission) -> Model:
    from edge.models.live_mesh import LearningMesh

    settings, region = mission.model, mission.area.region()
    most = settings.points or MESH_POINTS
    return LearningMesh(region, mission.noise, settings.mean, first_sd(mission), most, settings.radius_m)


def lattice(mission: Mission) -> Model:
    from edge.models.lattice import LatticeGP

    region, spacing_m = mission.area.region(), lattice_spacing_m(mission)
    trend, shore_value = _trend(mission), mission.sensor.shore_value
    return LatticeGP(region, mission.noise, spacing_m, trend, threads=spare_cores(), shore_value=shore_value)


def local(mission: Mission) -> Model:
    return build_local(mission, local_nodes(mission))


def outside(mission: Mission) -> Model:
    theirs = MODELS[mission.model.kind].outside
    assert theirs is not None
    return OutsideModel(theirs, mission, auto(mission))


def window(mission: Mission) -> Model:
    settings, kernel, size = mission.model, first_kernel(mission), capacity(mission)
    age_s, radius_m = settings.age_s, settings.radius_m
    model = LearningWindow(kernel, mission.noise, size, settings.mean, age=age_s, radius=radius_m)
    if settings.learn:
        given = settings.priors
        priors = {
            "sd": given.sd,
            "length": given.length_m,
            "timescale": given.timescale_s,
            "noise": given.noise,
        }
        chosen = {name: prior for name, prior in priors.items() if prior is not None}
        model.learn_from(mission.area.region().longer_side_m, chosen, settings.isotropic)
    return model


def _trend(mission: Mission) -> Mean:
    return "linear" if mission.model.trend == "linear" else mission.model.mean


def build_local(mission: Mission, nodes: Floats) -> Model:
    from edge.models.local import LearningLocal

    settings, side_m = mission.model, mission.area.region().longer_side_m
    model = LearningLocal(
        nodes,
        mission.noise,
        capacity(mission),
        settings.mean,
        radius=settings.radius_m or 4.0 * side_m,
        variance=first_sd(mission) ** 2,
        length=3.0 * first_length_m(mission),
        age=settings.age_s or settings.timescale_s,
    )
    if settings.learn:
        model.learn_on_schedule()
    return model


def local_nodes(mission: Mission) -> Floats:
    """By default so many that each one's readings reach well beyond the area that it predicts."""
    from edge.models.local import NEIGHBOURS

    nodes = mission.area.region().spread(mission.model.points or max(6 * capacity(mission) // NEIGHBOURS, 4))
    return nodes if len(nodes) else np.array([mission.robots[0].start])


def lattice_spacing_m(mission: Mission) -> float:
    from edge.models.lattice import NODES
    from edge.models.nodes import spacing_for

    return mission.model.spacing_m or spacing_for(mission.area.region(), NODES)


@lru_cache(maxsize=4)
def _capacity_for_error(mission: Mission, wanted_sd: float) -> int:
    robots, every_s = len(mission.robots), mission.survey.sample_every_s
    region = mission.area.region()
    try:
        size = window_size(first_kernel(mission), mission.noise, region, robots, every_s, wanted_sd**2)
    except ValueError as error:
        raise BadInputError(f"model.wanted_sd = {wanted_sd:g} is out of reach: {error}.") from None
    return max(size, 2)
