"""A stored run, with its map made again as it stood at moments along the way."""

import logging
import math
import threading
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec

from edge.protocol.messages import Sample
from edge.survey.engine import SurveyEngine
from station.hub.logbook import stored_events
from station.page import scenery
from station.page.trail import Trails
from station.results.history import typical_sd
from station.results.run_folder import map_grid
from station.storage.clock import is_set
from station.storage.store import Store

log = logging.getLogger(__name__)

_FRAMES = 40


class Playback:
    """A stored run's samples and maps, for scrubbing through.

    The samples are there at once. The maps come one by one, from a thread that `close` ends.
    """

    def __init__(self, folder: Path) -> None:
        with closing(Store(folder)) as store:
            self._mission, samples = store.mission, list(store.samples())
            started_unix_s = store.run.started_unix_s
            self.facts = {
                "name": folder.name,
                "scene": scenery.scene(store.mission),
                "started_unix_s": started_unix_s if is_set(started_unix_s) else None,
                "events": [(event.time_s, event.text) for event in stored_events(store)],
                "is_rehearsal": store.run.is_rehearsal,
            }
        self.trails = Trails(self._mission, samples)
        self.maps: list[bytes] = []  # as JSON
        self._frames: list[dict[str, Any]] = []
        self._counts = sorted({math.ceil(len(samples) * frame / _FRAMES) for frame in range(_FRAMES + 1)})
        self.facts["frames"] = len(self._counts) - 1
        self._problem, self._closing = "", threading.Event()
        threading.Thread(target=self._map_all, args=(samples,), name="playback", daemon=True).start()

    def progress(self) -> dict[str, Any]:
        return {"frames": list(self._frames), "problem": self._problem}

    def close(self) -> None:
        self._closing.set()

    def _map_all(self, samples: list[Sample]) -> None:
        try:
            engine, grid = SurveyEngine(self._mission), map_grid(self._mission)
            for first, end in pairwise(self._counts):
                if self._closing.is_set():
                    return
                engine.absorb(samples[first:end], is_all=end == len(samples))
                time_s = samples[end - 1].time_s
                field_map = engine.map(grid, time_s, self._mission.survey.level)
                field = scenery.field(self._mission, field_map)
                self.maps.append(msgspec.json.encode(field))
                self._frames.append({"time_s": time_s, "samples": end, "sd": field and typical_sd(field_map)})
        except Exception as error:  # a survey under way must not suffer from it
            log.warning("The maps of %s cannot be made: %r", self.facts["name"], error)
            self._problem = f"The model failed on this run: {error!r}"
