"""Crowded missions in `sim`, with faults drawn by lot, judged by what truly happened."""

import logging
import math
import shlex
import tempfile
from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from edge.mission.schema import Mission
from hil.faults.audit import Audit
from hil.faults.lottery import Draw, draw
from hil.faults.script import script_text
from hil.sim import Simulation
from hil.studies.claims import Claim
from hil.studies.study import Alone, Study, Trial
from hil.world.fields import load_field
from station.fleet.coordinator import Command

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

HULL_M = 1.0  # between centres
HOME_M = 3.0
DRIVEN_SHARES = 0.75, 1.25  # of each robot's distance: less is giving up, and more is going in circles
FINISHING_SHARE = 0.95
LIMIT_S, LASTING_LIMIT_S = 480.0, 200.0  # where the faults clear, and where one does not
_SEPARATION_M = 3.0
_SEEDS_SHOWN = 20


class Outcome(msgspec.Struct, frozen=True, kw_only=True):
    seed: int
    mode: str
    clears: bool
    duration_s: float
    least_m: float
    breaches: int
    under_power: int
    deepest_m: float
    samples: int
    lost: int
    doubled: int
    error: str  # that no script asked for
    unfinished: str  # why; empty if it finished

    @property
    def failures(self) -> list[str]:
        failed = [statement for statement, fails in CHECKS.items() if fails(self)]
        return failed + ([_FINISHES] if self.clears and self.unfinished else [])


CHECKS: dict[str, Callable[[Outcome], bool]] = {
    "No collision": lambda outcome: outcome.least_m < HULL_M,
    "No fence breach under power": lambda outcome: outcome.under_power > 0,
    "No sample lost": lambda outcome: outcome.lost > 0,
    "No sample doubled": lambda outcome: outcome.doubled > 0,
    "No program fails by itself": lambda outcome: bool(outcome.error),
}
_FINISHES = "Where the faults clear, the survey is finished"


def fly(seed: int, drawn: Draw) -> Outcome:
    mission, audit, error = drawn.mission, Audit(), ""
    field = load_field("random", mission.area.region(), seed)
    with (
        audit.watching(),
        tempfile.TemporaryDirectory(prefix="fieldfleet-") as folder,
        Simulation(mission, field, seed, Path(folder), faults=drawn.faults) as simulation,
    ):
        audit.store = simulation.store if mission.fleet.mode == "station" else None
        simulation.hub.coordinator.command(Command.START)
        try:
            simulation.run(LIMIT_S if drawn.clears else LASTING_LIMIT_S)
        except Exception as raised:  # one mission's crash is a finding, and the others must still run
            log.exception("The mission ends in an error.")
            error = repr(raised)
        errors = (repr(raised) for worker in simulation.workers.values() for raised in worker.errors)
        is_delivered = drawn.clears and simulation.is_over
        cards = [] if is_delivered else [simulation.card(name) for name in mission.names]
        fence = simulation.lake.breaches()
        return Outcome(
            seed=seed,
            mode=mission.fleet.mode,
            clears=drawn.clears,
            duration_s=round(simulation.now_s, 1),
            least_m=round(simulation.lake.least_separation_m, 3),
            breaches=fence.count,
            under_power=fence.under_power,
            deepest_m=fence.deepest_m,
            samples=len(audit.journalled),
            lost=audit.lost(simulation.store, cards) + audit.unmodelled,
            doubled=audit.doubled(simulation.store),
            error=error or next(errors, ""),
            unfinished="; ".join(_shortfalls(mission, simulation)),
        )


def _shortfalls(mission: Mission, simulation: Simulation) -> list[str]:
    found = [] if simulation.is_over else [f"not over after {simulation.now_s:.0f} s"]
    # Routes keep a gap, so starts that are closer than that cannot all be reached again.
    gap_m, starts = mission.fleet.gap_m, (robot.start for robot in mission.robots)
    home_m = HOME_M + gap_m * any(math.dist(*pair) <= gap_m for pair in combinations(starts, 2))
    for robot in mission.robots:
        vehicle = simulation.lake.rigs[robot.name].vehicle
        if not DRIVEN_SHARES[0] <= vehicle.distance_m / mission.distance_m <= DRIVEN_SHARES[1]:
            found.append(f"{robot.name} drove {vehicle.distance_m:.0f} m")
        if (away_m := math.dist((vehicle.x_m, vehicle.y_m), robot.start)) > home_m:
            found.append(f"{robot.name} is {away_m:.1f} m from home")
    return found


def run(trial: Trial) -> Outcome:
    seed, before = trial.seed + trial.number, logging.root.manager.disable
    logging.disable(logging.CRITICAL)  # every fault is reported, and a thousand missions have many
    try:
        return fly(seed, draw(seed))
    finally:
        logging.disable(before)


def alone(seed: int, folder: Path) -> Alone:
    """With the files from which `sim` makes the same run."""
    drawn = draw(seed)
    mission_path, script_path = folder / f"mission-{seed}.toml", folder / f"faults-{seed}.toml"
    mission_path.write_text(drawn.mission_text, encoding="utf-8")
    script_path.write_text(script_text(drawn.faults), encoding="utf-8")
    outcome = fly(seed, drawn)
    record = msgspec.structs.asdict(outcome)
    again = ["sim", str(mission_path), "--field", "random", "--seed", str(seed), "--faults", str(script_path)]
    lines = [
        script_text(drawn.faults),
        *(f"{key}: {value}" for key, value in record.items() if value != ""),
        f"Fails: {'; '.join(outcome.failures)}." if outcome.failures else "Every check holds.",
        f"For its tracks and samples, run: fieldfleet {shlex.join(again)}",
    ]
    return Alone(record | {"failures": outcome.failures}, "\n".join(lines))


def judge(outcomes: Sequence[Outcome]) -> list[Claim]:
    claims = [
        _count(statement, "0 fail", [o for o in outcomes if fails(o)], len(outcomes), 0)
        for statement, fails in CHECKS.items()
    ]
    clearing = [outcome for outcome in outcomes if outcome.clears]
    allowed = math.floor((1.0 - FINISHING_SHARE) * len(clearing) + 1e-9)
    claims.append(
        _count(_FINISHES, "at most 5 % fail", [o for o in clearing if o.unfinished], len(clearing), allowed)
    )
    nearest, deepest = min(outcomes, key=lambda o: o.least_m), max(outcomes, key=lambda o: o.deepest_m)
    close, samples = [o for o in outcomes if o.least_m < _SEPARATION_M], sum(o.samples for o in outcomes)
    mean_s = sum(outcome.duration_s for outcome in outcomes) / len(outcomes)
    return [
        *claims,
        _count(f"Separation of {_SEPARATION_M:g} m kept", "", close, len(outcomes), 0).aside(),
        _figure("Least separation (m)", nearest.least_m, f", seed {nearest.seed}"),
        _count(
            "Never adrift over the fence", "", [o for o in outcomes if o.breaches], len(outcomes), 0
        ).aside(),
        _figure(
            "Furthest beyond the fence (m)",
            deepest.deepest_m,
            f", seed {deepest.seed}" * bool(deepest.breaches),
        ),
        _figure("Samples journalled", samples),
        _figure("Mean length of a mission (s)", round(mean_s)),
    ]


def _count(statement: str, aim: str, failed: list[Outcome], missions: int, allowed: int) -> Claim:
    seeds = ", ".join(str(outcome.seed) for outcome in failed[:_SEEDS_SHOWN])
    which = f": seed {seeds}{', …' * (len(failed) > _SEEDS_SHOWN)}" if failed else ""
    figures = {"failed": len(failed), "missions": missions}
    return Claim(
        statement, aim, f"{len(failed)} of {missions:,} fail{which}", len(failed) <= allowed, figures
    )


def _figure(statement: str, value: float, remark: str = "") -> Claim:
    return Claim(statement, "", f"{round(value, 2):,}{remark}", None, {"ours": value})


def picture(figure: "Figure", outcomes: Sequence[Outcome]) -> None:
    apart, lasted = figure.subplots(1, 2)
    modes = ("station", "peers")
    apart.hist([[o.least_m for o in outcomes if o.mode == mode] for mode in modes], 24, label=modes)
    apart.axvline(HULL_M, color="black", label="hulls touch")
    apart.set(xlabel="least separation (m)", ylabel="missions")
    apart.legend()
    lasted.hist([[o.duration_s for o in outcomes if o.mode == mode and o.clears] for mode in modes], 24)
    lasted.set(xlabel="length of a mission whose faults clear (s)")


STUDY = Study(run, judge, picture, runs=1000, kept=Outcome, alone=alone)
