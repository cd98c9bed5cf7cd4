"""What `check` tells of a valid mission: the choices made for the user, the memory, and doubts."""

import math
from collections.abc import Iterator
from importlib.metadata import entry_points
from itertools import combinations
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from edge.cli.lease_notes import lease_doubts
from edge.link.address import Address
from edge.mission.channels import channels
from edge.mission.checks import MOST_LEASES
from edge.mission.free_space import are_too_far, out_of_reach, roadmap_of, unreachable_m2
from edge.mission.model_kinds import MODELS
from edge.mission.planner_kinds import PLANNERS, exchange_of
from edge.mission.radio_range import beyond_radio
from edge.mission.robot import Robot
from edge.mission.schema import Mission
from edge.mission.speeds import speed_doubts
from edge.mission.turning_room import narrow_m2
from edge.mission.vehicles import default_margin_m, margin_reason
from edge.models.description import model_doubts, model_text
from edge.models.factory import capacity
from edge.models.initial import bayes_bank
from edge.peers.engine import PeerEngine
from edge.planners.polyline import turn_radius_m
from edge.robot.agent import REST_AFTER_S
from edge.robot.depth_guard import STEEPEST
from edge.survey.engine import SurveyEngine
from edge.survey.outing_estimate import estimate_outings
from edge.traffic.battery import EMPTY_SHARE
from edge.traffic.return_path import has_return_paths

_MODEL_TALKS = {"bayes": ["agree on the weights"], "mesh": ["solve the mesh together"]}
_PLANNER_TALKS = {
    "gradients": "exchange gradients",
    "routes": "tell each other their routes",
    "ADMM": "run ADMM together",
}
_FAR_SHARE = 0.05  # of the area
_NARROW_SHARE = 0.005  # of the area


def choices(mission: Mission) -> str:
    """What will run, `auto` resolved, in one line."""
    model = mission.model.kind if MODELS[mission.model.kind].outside else model_text(mission)
    text = f"Model: {model}. Planner: {mission.planner_kind}."
    if mission.has_leases:
        text += " Each robot plans on its own board, within its lease."
    return text if mission.fleet.mode == "station" else f"{text} {_scheme(mission)}"


def _scheme(mission: Mission) -> str:
    range_m, exchange = mission.fleet.range_m, exchange_of(mission)
    doings = ["share samples", *_MODEL_TALKS.get(mission.model.kind, [])]
    doings += [_PLANNER_TALKS[exchange]] if exchange else []
    return f"Robots{f' within {range_m:g} m of each other' if range_m else ''} {' and '.join(doings)}."


def briefing(mission: Mission) -> str:
    """What a run says before it starts."""
    return "\n".join([choices(mission), *(f"Note: {doubt}" for doubt in _doubts(mission))])


def review(mission: Mission, folder: Path = Path()) -> dict[str, Any]:
    """`folder` is where the gauge's file is looked for."""
    region, memory = mission.area.region(), _memory_bytes(mission)
    return {
        "robots": mission.names,
        "area_m2": round(region.area_m2),
        "unreachable_m2": unreachable_m2(mission),
        "budget_m": mission.budget_m,
        "driving_s": mission.budget_m / mission.fleet.speed_m_s,
        "model": mission.model.kind,
        "capacity": capacity(mission),
        "planner": mission.planner_kind,
        "mode": mission.fleet.mode,
        "plans_on_board": mission.plans_on_board,
        "choices": choices(mission),
        "margin_m": mission.fleet.margin_m,
        "margin": _margin(mission),
        "battery": _battery(mission),
        "shallows": _shallows(mission),
        "gauge": _gauge(mission, folder),
        "beyond_radio_m2": beyond_radio(mission)._asdict() if mission.link.range_m else None,
        "radio": _radio(mission),
        "outings": estimate_outings(mission),
        "memory_bytes": memory | {"total": sum(memory.values())},
        "notes": [*_doubts(mission), *_readiness(mission)],
    }


def review_text(result: dict[str, Any]) -> str:
    memory = ", ".join(f"{part} {size:,} bytes" for part, size in result["memory_bytes"].items())
    lines = [
        f"Robots: {', '.join(result['robots'])}. Area: {result['area_m2']:,} m².",
        f"Each drives up to {result['budget_m']:,.0f} m: {result['driving_s'] / 60:.1f} minutes, plus turns.",
        result["choices"],
        result["margin"],
        result["battery"],
        result["shallows"],
        result["gauge"],
        result["radio"],
        result["outings"] and result["outings"]["text"],
        f"Memory claimed on {'each robot' if result['plans_on_board'] else 'the station'}: {memory}.",
        *(f"Note: {note}" for note in result["notes"]),
    ]
    return "\n".join(filter(None, lines))


def share_out_of_reach(mission: Mission) -> float:
    """At least this much of the area is beyond the budget."""
    ground = mission.area.region().spread(500)
    return float(are_too_far(mission, ground).sum()) / max(len(ground), 1)


def _memory_bytes(mission: Mission) -> dict[str, int]:
    if not mission.plans_on_board:
        return SurveyEngine(mission).memory_bytes()
    peer = PeerEngine(mission, 0, 0)
    if mission.has_leases:  # in either mode it plans for one robot, as a peer does
        peer.engine.confine(replace(mission, fleet=replace(mission.fleet, mode="peers")), roadmap_of(mission))
    return peer.memory_bytes()


def _margin(mission: Mission) -> str:
    """Empty for a mission with no vehicle."""
    if not (vehicles := [*filter(None, map(mission.vehicle_of, mission.robots))]):
        return ""
    text = f"Routes keep {mission.fleet.margin_m:g} m from the shore"
    if reason := margin_reason(mission):
        return f"{text}: {reason}."
    default_m = max(default_margin_m(vehicle, mission.sensor.position_error_m) for vehicle in vehicles)
    return f"{text}, as fleet.margin_m says. Without it, the vehicle and receiver would get {default_m:g} m."


def _battery(mission: Mission) -> str:
    text = f"When a battery is low: {mission.safety.battery_low}. It counts as empty at "
    if mission.fleet.empty_v is not None:
        return f"{text}{mission.fleet.empty_v:g} V."
    return (
        f"{text}{100 * EMPTY_SHARE:.0f} % of its highest voltage since the robot started, which is safe "
        "only if it started full. Set fleet.empty_v to be sure."
    )


def _gauge(mission: Mission, folder: Path) -> str:
    if mission.gauge is None:
        return ""
    describe = entry_points(group="fieldfleet.importers")["gauge"].load()  # the readers are the station's
    return f"{describe(mission, folder)} A rehearsal has an emulated gauge in its place."


def _shallows(mission: Mission) -> str:
    """Empty for a mission with neither `safety.min_depth_m` nor a sounder."""
    if not (limit_m := mission.safety.min_depth_m):
        has_sounder = any(channel.is_depth for robot in mission.robots for channel in channels(robot))
        return "No sounder keeps a boat off shallow water until safety.min_depth_m is set." * has_sounder
    users: dict[str, list[str]] = {}
    for robot in mission.robots:
        users.setdefault(_sounders(robot), []).append(robot.name)
    each = [f"{which} on {', '.join(names)}" if len(users) > 1 else which for which, names in users.items()]
    return (
        f"Boats slow as the bottom rises, and back out of water under {limit_m:g} m deep. They go by "
        f"{'; '.join(each)}. That allows for slopes up to 1 in {1.0 / STEEPEST:g}: a sounder looks down, "
        "so it cannot see a rock or a ledge coming."
    )


def _sounders(robot: Robot) -> str:
    sections = dict.fromkeys(channel.role for channel in channels(robot) if channel.is_depth)
    names = [
        f'{role if role == "sensor" else f"sensors.{role}"} ("{robot.devices[role].kind}")'
        for role in sections
    ]
    if not names:
        return "an emulated sounder, as the mission names none yet"
    return f"the shallowest of {' and '.join(names)}" if names[1:] else f"the sounder in {names[0]}"


def _radio(mission: Mission) -> str:
    """Empty for a mission with no `link.range_m`."""
    if (range_m := mission.link.range_m) is None:
        return ""
    text = f"The radio is expected to reach {range_m:,g} m from {_access_point(mission)}"
    too_far_m2, behind_land_m2 = beyond = beyond_radio(mission)
    if not any(beyond):
        return f"{text}, which covers all of the area."
    far, shaded = (100.0 * part_m2 / mission.area.region().area_m2 for part_m2 in beyond)
    parts = [f"{_percent(far)} of the area ({too_far_m2:,} m²) lies beyond that"] if too_far_m2 else []
    if behind_land_m2:
        whose = f"another {_percent(shaded)}" if parts else f"{_percent(shaded)} of the area"
        parts.append(f"{whose} ({behind_land_m2:,} m²) lies behind land, where it may not reach")
    return f"{text}: {', and '.join(parts)}."


def _percent(percent: float) -> str:
    return f"{percent:.0f} %" if percent >= 1.0 else "under 1 %"


def _access_point(mission: Mission) -> str:
    return "the dock" if mission.dock else f"{mission.names[0]}'s start"


def _lost_link(mission: Mission) -> Iterator[str]:
    if (range_m := mission.link.range_m) is None:
        return
    if far := [one.name for one in mission.robots if math.dist(one.start, mission.access_point) > range_m]:
        yield (
            f"{', '.join(far)} would start beyond link.range_m, and may never hear Start. "
            f"Start within {range_m:,g} m of {_access_point(mission)}."
        )
    if mission.has_leases or not any(beyond_radio(mission)):
        return
    safety, stays = mission.safety, "finishes its reserved legs and samples on the spot"
    waits = "until the link is back, which may be never"
    if safety.link_lost == "hold":
        action = f"halts at once, and stays {waits}"
    elif safety.link_lost == "carry on" or not has_return_paths(mission):
        action = f"{stays} {waits}"
    else:
        action = (
            f"{stays}, heads home after {safety.link_lost_s:g} s, and is sent out again once it is heard, "
            "so it may shuttle at the radio's edge"
        )
    if safety.link_lost != "carry on":
        action += (
            f". If it has to hold for {REST_AFTER_S / 60:g} minutes unheard, its motors rest and it drifts"
        )
    has_few = len(mission.robots) <= MOST_LEASES
    remedy = 'Set it to "keep surveying", survey' if has_few else "Survey"
    yield (
        f'routes take no account of the radio. With safety.link_lost = "{safety.link_lost}", a robot that '
        f"loses the link {action}. Stop cannot reach it meanwhile, and the map beyond will be a guess. "
        f"{remedy} the water in range with area.within, or use a radio that reaches further."
    )


def _doubts(mission: Mission) -> Iterator[str]:
    yield from _reach(mission)
    yield from _lost_link(mission)
    if mission.has_leases:
        yield from lease_doubts(mission)
    yield from _narrows(mission)
    yield from speed_doubts(mission)
    yield from model_doubts(mission)
    survey, planner = mission.survey, PLANNERS[mission.planner_kind]
    if survey.goal != "map" and not (planner.steers_for_goal or planner.outside):
        yield f'only the planner "route" steers for the {survey.goal}. This one will just report it.'
    if not (survey.distance_m or survey.duration_s or survey.steps):
        yield f"if survey.until_sd is never reached, each robot stops after {mission.distance_m:,.0f} m."
    if (mission.fleet.mode, mission.model.kind) == ("peers", "bayes"):
        longest_m = max(max(kernel.length) for kernel in bayes_bank(mission))
        yield (
            f"the robots' shared weights are exact only while their tracks are {longest_m:.3g} m apart. "
            "Nearer than that they count some evidence twice. The station's map does not."
        )
    sensor, fleet = mission.sensor, mission.fleet
    if 2.0 * sensor.position_error_m > fleet.margin_m:
        yield (
            f"with a position error of {sensor.position_error_m:g} m, robots may run aground or collide. "
            f"Raise fleet.margin_m from {fleet.margin_m:g} to {3.0 * sensor.position_error_m:g}."
        )
    drives = [robot.drive for robot in mission.robots if robot.drive]
    yield from dict.fromkeys(doubt for drive in drives for doubt in drive.doubts(0.0))
    gap_m = fleet.gap_m
    if mission.dock is None:
        if any(math.dist(a.start, b.start) < gap_m for a, b in combinations(mission.robots, 2)):
            yield (
                f"routes keep {gap_m:g} m apart, so robots that start closer will stop short of home. "
                "If they share a jetty, set fleet.dock."
            )
    elif fleet.dock is None:
        yield (
            "the starts all lie within one margin, so they count as one dock: put the boats in one after "
            "another, and call them in at the end. Set fleet.dock to say so."
        )


def _narrows(mission: Mission) -> Iterator[str]:
    radius_m = max(turn_radius_m(mission, robot) for robot in mission.robots)
    if radius_m and (area_m2 := narrow_m2(mission)) > _NARROW_SHARE * mission.area.region().area_m2:
        yield (
            f"about {area_m2:,} m² of the water is under {2.0 * mission.fleet.margin_m:g} m wide, which is "
            f"too narrow to turn in with vehicle.turn_radius_m = {radius_m:g}. Routes go round it, and it is "
            "mapped from outside."
        )


def _reach(mission: Mission) -> Iterator[str]:
    cut_off_m2, too_far_m2 = out_of_reach(mission)
    share = (cut_off_m2 + too_far_m2) / mission.area.region().area_m2
    if not cut_off_m2 and share <= _FAR_SHARE:
        return
    causes, fixes = [], []
    if cut_off_m2:
        causes.append(
            f"no way leads to {cut_off_m2:,} m², as shore or keep-out zones cut it off, or leave too narrow "
            "a gap"
        )
        fixes.append("Start a robot in what is cut off, or lower fleet.margin_m.")
    if too_far_m2:
        causes.append(f"{'another ' * bool(cut_off_m2)}{too_far_m2:,} m² lie beyond the budget")
        fixes.append("Raise the budget, or survey a smaller area.")
    yield (
        f"{100 * share:.{0 if share >= 0.01 else 2}f} % of the area or more is out of every robot's reach: "
        f"{'; '.join(causes)}. There the map is a guess, and its error bars may be far too narrow. "
        + " ".join(fixes)
    )


def _readiness(mission: Mission) -> Iterator[str]:
    lacks_origin = mission.area.origin is None and any(robot.needs_origin for robot in mission.robots)
    missing = ["area.origin"] if lacks_origin else []
    if bare := [robot.name for robot in mission.robots if robot.missing_roles]:
        missing.append(f"the devices of {', '.join(bare)}")
    if Address.parse(mission.link.broker).is_loopback:
        missing.append(
            f"the {'broker' if mission.fleet.mode == 'peers' else 'laptop'}'s address as link.broker"
        )
    if missing:
        yield f"this is ready for sim and hil. Real robots also need {'; '.join(missing)}."
    for kind in (PLANNERS[mission.planner_kind], MODELS[mission.model.kind]):
        if kind.outside:
            flashing = " Give `flash` its package, after --with." * mission.plans_on_board
            yield f'"{kind.name}" comes from another package, and its memory is not counted.{flashing}'
