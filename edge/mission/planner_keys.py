"""Validation of `[planner]`: the keys of each kind, and which planners suit which models and modes."""

from collections.abc import Iterator

from msgspec.structs import asdict

from edge.mission.model_keys import KEYS as MODELS
from edge.mission.schema import PEER_MESH_POINTS, Mission, PlannerConfig

# Beside `kind`, which all take.
KEYS = {
    "route": ("targets",),
    "variance": ("step_s", "targets", "ahead"),
    "fisher": ("step_s", "criterion"),
    "entropy": ("step_s", "solver", "restarts", "ahead"),
    "information": ("step_s", "targets", "ahead"),
    "joint-entropy": ("step_s", "cells"),
    "coverage": ("step_s",),
    "grid": ("step_s", "cells", "ahead"),
    "lawnmower": ("lap_m",),
    "random": ("step_s",),
}
# The planners that serve only some models, and why.
ONLY_FOR = {
    "fisher": (("auto", "window", "bayes"), "plans to learn one kernel's hyperparameters"),
    "joint-entropy": (("lattice",), "needs the lattice's bank of hypotheses"),
}
_FEWEST_CELLS_IN_A_STEP = 1.5
_MOST_LAPS = 1000
_COMPACT = ("compact", "wu", "spherical")


def planners_for(model: str) -> list[str]:
    return [kind for kind in KEYS if kind not in ONLY_FOR or model in ONLY_FOR[kind][0]]


def _listed(names: list[str] | tuple[str, ...]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def planner_faults(mission: Mission) -> Iterator[str]:
    settings, kind, model = mission.planner, mission.planner_kind, mission.model
    defaults = asdict(PlannerConfig())
    for key, value in asdict(settings).items():
        if value != defaults[key] and key not in ("kind", *KEYS[kind]):
            takers = _listed([taker for taker, keys in KEYS.items() if key in keys])
            yield f'planner.{key} means nothing to kind = "{kind}". Remove it, or use one of {takers}.'
    if kind not in planners_for(model.kind):
        models, reason = ONLY_FOR[kind]
        yield (
            f'planner.kind = "{kind}" cannot serve model.kind = "{model.kind}": it {reason}. It works with '
            f'the models {_listed(models)}, and "{model.kind}" with the planners '
            f"{_listed(planners_for(model.kind))}."
        )
    elif kind == "fisher" and not model.learn:
        yield 'planner.kind = "fisher" plans to learn the kernel. Remove model.learn = false.'
    if settings.solver != "admm" and settings.restarts != defaults["restarts"]:
        yield 'planner.restarts belongs to solver = "admm". Remove it, or the solver.'
    if settings.ahead and "length_m" not in MODELS[model.kind]:
        yield f'planner.ahead needs a kernel, and model.kind = "{model.kind}" has none. Use "auto".'
    elif settings.ahead and model.length_m is None:
        yield "planner.ahead plans before anything is learned. Add model.length_m, the size of the features."
    if kind in ("route", "lawnmower") and mission.survey.steps is not None:
        yield f'survey.steps counts single moves, and "{kind}" plans whole routes. Use survey.distance_m.'
    if settings.lap_m is not None and settings.lap_m < mission.budget_m / _MOST_LAPS:
        yield f"planner.lap_m makes over {_MOST_LAPS} laps. It is the length of one, in metres: raise it."
    step_m = mission.fleet.speed_m_s * mission.step_s
    if settings.cells and (cell_m := mission.area.region().longer_side_m / settings.cells) > (
        step_m / _FEWEST_CELLS_IN_A_STEP
    ):
        yield (
            f"planner.cells makes cells {cell_m:.3g} m wide, and a move of {step_m:.3g} m "
            "could not leave one. Raise it, or planner.step_s."
        )


def fleet_faults(mission: Mission) -> Iterator[str]:
    """The conditions of the schemes that work without a station."""
    model = mission.model
    if mission.fleet.mode == "station":
        if mission.fleet.range_m is not None:
            yield 'fleet.range_m says who is a neighbour in mode = "peers". Remove it, or set that mode.'
        return
    lead = f'model.kind = "{model.kind}" in mode = "peers"'
    if model.kind in ("bayes", "mesh") and (model.mean is None or model.sd is None):
        yield f"{lead} needs model.mean and model.sd, as all robots must share one prior. Add them."
    if model.kind == "bayes" and model.timescale_s is None:
        yield f'{lead} works in blocks of time, for a changing field. Add model.timescale_s, or use "auto".'
    if model.kind == "bayes" and model.kernel not in (None, *_COMPACT):
        yield f"{lead} needs a model.kernel that is 0 beyond its length. Use one of {_listed(_COMPACT)}."
    if model.kind == "mesh" and (model.points or 0) > PEER_MESH_POINTS:
        yield f"{lead} sends the square of model.points in numbers. Lower it to {PEER_MESH_POINTS} or fewer."
