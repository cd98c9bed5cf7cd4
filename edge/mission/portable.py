"""A mission as it is sent to robots, which every release reads as the same water, or refuses."""

from msgspec.structs import replace

from edge.mission.model_kinds import MODELS
from edge.mission.planner_kinds import PLANNERS
from edge.mission.schema import USUAL_LEVELLING, Mission, ModelConfig, PlannerConfig


def for_robots(mission: Mission) -> Mission:
    """The first release takes rings by the even-odd rule, and knows no `area.within` or `link.range_m`.

    So robots get the water itself. Only a peer's lattice or `shore_value` needs to know what is shore.
    A mission with leases goes whole: that release refuses it anyway, and both ends must draw the same cells.
    """
    mission = replace(mission, quantities=(), gauge=None)  # only the station maps those, and reads that
    if mission.has_leases:
        return mission
    mission = replace(mission, link=replace(mission.link, range_m=None))
    if not mission.plans_on_board:  # so it needs no other package's planner or model
        if PLANNERS[mission.planner_kind].outside:
            mission = replace(mission, planner=PlannerConfig())
        if MODELS[mission.model.kind].outside:
            mission = replace(mission, model=ModelConfig())
        mission = replace(mission, sensor=replace(mission.sensor, shore_value=None, range=None))
        mission = replace(mission, levelling=USUAL_LEVELLING)
    area, region = mission.area, mission.area.region()
    needs_shore = mission.model.kind == "lattice" or mission.sensor.shore_value is not None
    if len(region.cuts) and mission.fleet.mode == "peers" and needs_shore:
        return mission
    polygon = tuple(tuple((x, y) for x, y in ring.tolist()) for ring in region.rings)
    near = (zone.rings[0].tolist() for zone in area.zones() if not zone.is_box_apart_from(region))
    keep_out = tuple(tuple((x, y) for x, y in ring) for ring in near)
    return replace(mission, area=replace(area, polygon=polygon, keep_out=keep_out, within=()))
