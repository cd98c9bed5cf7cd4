"""Surveys in `sim` whose probes differ, stick or leave the water, against the same with perfect probes."""

import logging
import math
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING

import msgspec
import numpy as np
from msgspec.structs import replace

from edge.mission.load import parse_mission
from edge.mission.schema import Mission
from edge.protocol.messages import Gauge, Sample
from edge.util.arrays import Floats
from hil.faults.script import Fault
from hil.sim.simulation import Simulation
from hil.studies.claims import Claim, between, count_claim, figure_claim, note
from hil.studies.study import Study, Trial
from hil.world.conditions import CALM, ProbeErrors
from hil.world.fields import Field, load_field
from station.fleet.base import Command
from station.results.quality import rejected_of
from station.results.run_folder import final_engine

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST = {  # times the error with perfect probes
    **dict.fromkeys(("offsets", "tide", "announced tide", "gauged tide", "no dock, offsets"), 1.05),
    **dict.fromkeys(("stuck", "dry"), 1.15),
}
CASES = ("perfect", "no dock, perfect", *_MOST)
_MISSION = """
area = {{ bounds = [0, 0, 200, 150] }}
survey = {{ distance_m = 600, sample_every_s = 3 }}
sensor = {{ noise = 0.05 }}
safety = {{ link_lost = "{link_lost}" }}
levelling = {{ tide = {tide} }}
"""
_DOCK = """
fleet = { dock = [100, 0.4] }
robots = [{ name = "heron" }, { name = "egret" }, { name = "grebe" }]
"""
_NO_DOCK = """
robots = [{ name = "heron", start = [80, 8] }, { name = "egret", start = [100, 8] },
          { name = "grebe", start = [120, 8] }]
"""
_FAULT_S, _TIDE_PERIOD_S, _AIR = 60.0, 2400.0, 28.0
_RECOVERY_S = 3.0  # a sample this soon after a fault may still show it
_CELLS = 40


class Outcome(msgspec.Struct, frozen=True, kw_only=True):
    """One survey, judged by the true field less the offset that is common to the whole map."""

    seed: int
    case: str
    rmse: float
    coverage: float
    unlevelled_rmse: float  # of the same samples, with no levelling and no tests
    unbiased_rmse: float  # of the same samples, less the true offsets and tide
    crossings: int
    good: int  # samples
    good_flagged: int
    alarm_after_s: float | None


def fly(seed: int, case: str) -> Outcome:
    """With leases on the odd seeds, if there is a dock."""
    has_dock, tide = "no dock" not in case, str(case == "announced tide").lower()
    text = _MISSION.format(link_lost="keep surveying" if seed % 2 and has_dock else "hold", tide=tide)
    text += _DOCK if has_dock else _NO_DOCK
    text += 'gauge = { file = "emulated" }' * (case == "gauged tide")
    mission = parse_mission(tomllib.loads(text), Path())
    field = load_field("random", mission.area.region(), seed)
    sd = float(np.std(_truth(mission, field)))
    errors = {"offsets": ProbeErrors(offset=sd), "tide": ProbeErrors(tide=sd, tide_period_s=_TIDE_PERIOD_S)}
    conditions, random = (
        replace(CALM, probes=errors.get(case.split()[-1], CALM.probes)),
        Random(f"{seed} fault"),
    )
    who, at_s = random.choice(mission.names), random.uniform(150.0, 450.0)
    faults = {
        "stuck": [Fault(kind="probe-stuck", at_s=at_s, for_s=_FAULT_S, who=who)],
        "dry": [Fault(kind="probe-dry", at_s=at_s, for_s=_FAULT_S, who=who, value=_AIR)],
    }.get(case, [])
    with (
        tempfile.TemporaryDirectory(prefix="fieldfleet-") as folder,
        Simulation(mission, field, seed, Path(folder), faults=faults, conditions=conditions) as simulation,
    ):
        simulation.hub.coordinator.command(Command.START)
        alarm_s = None
        while not simulation.is_over and simulation.now_s < 3000.0:
            simulation.tick()
            alarm_s = alarm_s or (simulation.now_s if who in simulation.hub.failing_probes else None)
        samples, gauge = list(simulation.store.samples()), simulation.hub.gauge_keeper.gauge
        biases = {name: rig.probes.bias for name, rig in simulation.lake.rigs.items()}
    unbiased = [replace(one, value=one.value - biases[one.robot].at(one.time_s)) for one in samples]
    unlearned = replace(mission, gauge=None, levelling=replace(mission.levelling, learn=False))
    good = {
        sample
        for sample in samples
        if not (
            faults and sample.robot == who and -_RECOVERY_S < sample.time_s - at_s < _FAULT_S + _RECOVERY_S
        )
    }
    rmse, coverage, crossings = _judged(mission, samples, field, gauge)
    plain = replace(unlearned, sensor=replace(mission.sensor, despike=False))
    return Outcome(
        seed=seed,
        case=case,
        rmse=rmse,
        coverage=coverage,
        unlevelled_rmse=_judged(plain, samples, field)[0],
        unbiased_rmse=rmse if unbiased == samples else _judged(unlearned, unbiased, field)[0],
        crossings=crossings,
        good=len(good),
        good_flagged=sum(one.sample in good for one in rejected_of(mission, samples)),
        alarm_after_s=alarm_s and alarm_s - at_s,
    )


def _truth(mission: Mission, field: Field) -> Floats:
    x_m, y_m = mission.area.region().grid(_CELLS).points.T
    return field(x_m, y_m, 0.0)


def _judged(
    mission: Mission, samples: list[Sample], field: Field, gauge: Gauge | None = None
) -> tuple[float, float, int]:
    engine, grid = final_engine(mission, samples, gauge), mission.area.region().grid(_CELLS)
    field_map, adjustment = engine.map(grid, 0.0), engine.leveller.adjustment
    errors = field_map.mean[grid.inside] - _truth(mission, field)
    is_held = np.abs(errors - errors.mean()) <= 1.96 * field_map.sd[grid.inside]
    return float(errors.std()), float(is_held.mean()), adjustment.crossings.count if adjustment else 0


def run(trial: Trial) -> Outcome:
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        return fly(trial.seed + trial.number, CASES[trial.part])
    finally:
        logging.disable(before)


def _ratios(outcomes: Sequence[Outcome], case: str, figure: str = "rmse") -> list[float]:
    baseline = "no dock, perfect" if "no dock" in case else "perfect"
    perfect = {one.seed: one.rmse for one in outcomes if one.case == baseline}
    return [getattr(one, figure) / perfect[one.seed] for one in outcomes if one.case == case]


def judge(outcomes: Sequence[Outcome]) -> list[Claim]:
    of = {case: [one for one in outcomes if one.case == case] for case in CASES}
    harm = [one.rmse / one.unlevelled_rmse for one in outcomes if "perfect" in one.case]
    claims = [between("Perfect probes: error over that with no levelling", "at most 1.02", harm, 0.0, 1.02)]
    for case, most in _MOST.items():
        name, coverages = case.capitalize(), [100.0 * one.coverage for one in of[case]]
        claims += [
            between(
                f"{name}: error over perfect probes'", f"at most {most}", _ratios(outcomes, case), 0.0, most
            ),
            note(f"{name}: the same, with no levelling or tests", _ratios(outcomes, case, "unlevelled_rmse")),
            between(f"{name}: truth in the 95 % interval (%)", "90 to 98", coverages, 90.0, 98.0),
        ]
    for case in CASES[2:7]:  # free of the luck of another route
        ratios = [one.rmse / one.unbiased_rmse for one in of[case]]
        claims.append(note(f"{case.capitalize()}: error over perfect probes' on the same tracks", ratios))
    faulty = [*of["stuck"], *of["dry"]]
    late = [one.seed for one in faulty if not 0.0 <= (one.alarm_after_s or math.inf) <= 60.0]
    flagged = 100.0 * sum(one.good_flagged for one in outcomes) / sum(one.good for one in outcomes)
    return [
        *claims,
        count_claim("An alarm within 60 s", late, len(faulty)),
        figure_claim("Slowest alarm (s)", max(one.alarm_after_s or 0.0 for one in faulty)),
        between("Good samples that are flagged (%)", "under 0.5", flagged, 0.0, 0.5),
        *(note(f"{case.capitalize()}: crossings", [one.crossings for one in of[case]]) for case in CASES[:7]),
    ]


def picture(figure: "Figure", outcomes: Sequence[Outcome]) -> None:
    axes = figure.subplots()
    for shift, name, label in ((-0.1, "unlevelled_rmse", "as read"), (0.1, "rmse", "tested and levelled")):
        places = [index + shift for index, case in enumerate(CASES) for _ in _ratios(outcomes, case)]
        axes.semilogy(places, [r for case in CASES for r in _ratios(outcomes, case, name)], ".", label=label)
    axes.set_xticks(range(len(CASES)), CASES, rotation=20)
    axes.set_ylabel("error over that with perfect probes")
    axes.legend()


STUDY = Study(run, judge, picture, runs=8, parts=len(CASES), kept=Outcome)
