"""The final map of one of a run's further quantities."""

from typing import Any, NamedTuple

from edge.geo.region import Grid
from edge.mission.quantities import Quantity
from edge.mission.schema import Mission
from edge.models.base import Facts
from edge.protocol.messages import Gauge, Sample
from station.formats.sheet import Sheet
from station.results.outings import whole_mission
from station.results.quality import source_facts
from station.results.quantities import survey_of
from station.results.run_folder import final_survey, sheet_of
from station.storage.store import Store


class FurtherMap(NamedTuple):
    """A quantity, the survey of it alone, and its map. `learned` is empty if no reading could be used."""

    quantity: Quantity
    mission: Mission
    samples: list[Sample]
    sheet: Sheet
    learned: Facts
    sources: dict[str, Any]  # the summary's keys on offsets and flags


def further_map(store: Store, quantity: Quantity, grid: Grid, gauge: Gauge | None = None) -> FurtherMap:
    mission, samples = survey_of(quantity, whole_mission(store), store.samples())
    engine, _, rejected = final_survey(mission, samples, gauge)
    field_map, leveller = engine.map(grid, store.last_sample_s()), engine.leveller
    sources = source_facts(rejected, leveller.findings()) | {"unit": quantity.unit}
    return FurtherMap(
        quantity, mission, samples, sheet_of(store, field_map, mission), field_map.learned, sources
    )
