"""A stored run, with its map made again as it stood at moments along the way."""

import logging
import math
import threading
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec

from edge.mission.schema import Mission
from edge.protocol.messages import Sample
from edge.survey.engine import SurveyEngine
from station.hub.logbook import stored_events
from station.page import leases, scenery
from station.page.further import FurtherMaps
from station.page.trail import Rows, Trail, Trails
from station.page.zones import stored_picture
from station.results.gauge import stored_gauge
from station.results.history import typical_sd
from station.results.outings import whole_mission
from station.results.radio_edges import RadioEdges
from station.results.run_folder import final_engine, map_grid
from station.results.snapshot import Snapshot
from station.results.tracks import Track, reported_tracks
from station.storage.clock import is_set

log = logging.getLogger(__name__)

_FRAMES = 40
_MOST_TRACK_POINTS = 60_000
_STRIDES = 250  # along the area's longer side


class Playback:
    """A stored run's samples and maps, for scrubbing through.

    The samples are there at once. The maps come one by one, from a thread that `close` ends. The run's final
    map is made first, so that no other stands in for it.
    """

    def __init__(self, folder: Path) -> None:
        with closing(Snapshot(folder)) as store:
            self._mission, samples = whole_mission(store), list(store.samples())
            self._gauge = stored_gauge(store)
            self.tracks = _rows_of(reported_tracks(store), self._mission)
            started_unix_s = store.run.started_unix_s
            reach = RadioEdges(store).reach
            self.facts = {
                "name": folder.name,
                "scene": scenery.scene(store.mission_of_all),
                "started_unix_s": started_unix_s if is_set(started_unix_s) else None,
                "events": [(event.time_s, event.text) for event in stored_events(store)],
                "is_rehearsal": store.run.is_rehearsal,
                "leases": leases.picture(store.mission, leases.stored_table(store)),
                "reach": reach and reach._asdict(),
                "zones": stored_picture(store),
            }
        self.samples = Trails(self._mission, samples).samples.rows
        self.further = FurtherMaps(folder)
        self.maps: dict[int, bytes] = {}  # as JSON, by frame
        self._final: dict[str, Any] | None = None
        self._frames: list[dict[str, Any]] = []
        self._counts = sorted({math.ceil(len(samples) * frame / _FRAMES) for frame in range(_FRAMES + 1)})
        self.facts["frames"] = len(self._counts) - 1
        self._problem, self._closing = "", threading.Event()
        threading.Thread(target=self._map_all, args=(samples,), name="playback", daemon=True).start()

    def progress(self) -> dict[str, Any]:
        return {"frames": list(self._frames), "final": self._final, "problem": self._problem}

    def close(self) -> None:
        self._closing.set()

    def _map_all(self, samples: list[Sample]) -> None:
        try:
            if not samples:
                return
            final = final_engine(self._mission, samples, self._gauge)
            self._final = self._frame(len(self._counts) - 2, final, samples)
            engine = SurveyEngine(self._mission)
            engine.leveller.set_gauge(self._gauge)
            for frame, (first, end) in enumerate(pairwise(self._counts[:-1])):
                if self._closing.is_set():
                    return
                engine.absorb(samples[first:end])
                self._frames.append(self._frame(frame, engine, samples))
            self._frames.append(self._final)
        except Exception as error:  # a survey under way must not suffer from it
            log.warning("The maps of %s cannot be made: %r", self.facts["name"], error)
            self._problem = f"The model failed on this run: {error!r}"

    def _frame(self, frame: int, engine: SurveyEngine, samples: list[Sample]) -> dict[str, Any]:
        count = self._counts[frame + 1]
        time_s = samples[count - 1].time_s
        field_map = engine.map(map_grid(self._mission), time_s, self._mission.survey.level)
        field = scenery.field(self._mission, field_map)
        self.maps[frame] = msgspec.json.encode(field)
        return {"time_s": time_s, "samples": count, "sd": field and typical_sd(field_map)}


def _rows_of(tracks: dict[str, Track], mission: Mission) -> Rows:
    """In order of time, a stride apart, and with both ends of each stretch, which is a piece of its own."""
    stride_m, rows = mission.area.region().longer_side_m / _STRIDES, []
    for name, track in tracks.items():
        index, piece, last = mission.names.index(name), 0, (math.inf, math.inf)
        goes_on = [False, *track.are_driven.tolist(), False]
        for at, (time_s, point) in enumerate(zip(track.times_s.tolist(), track.points.tolist(), strict=True)):
            piece += not goes_on[at]
            if not (goes_on[at] and goes_on[at + 1]) or math.dist(last, point) >= stride_m:
                rows.append((index, time_s, *(last := point), piece))
    trail = Trail(_MOST_TRACK_POINTS)
    for row in sorted(rows, key=lambda row: row[1]):
        trail.add(*row)
    return trail.rows
