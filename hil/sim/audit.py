"""An account of every sample of a simulation, kept apart from the code whose books it checks."""

import shutil
import tempfile
import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from edge.protocol.messages import Sample
from edge.robot.journal import Journal
from edge.survey.engine import SurveyEngine
from station.storage.store import Store

_ONE_AT_A_TIME = threading.Lock()  # classes are watched, and a Dask worker's runs share them


class Audit:
    """An independent check that no sample is lost or counted twice."""

    def __init__(self) -> None:
        self.journalled: set[Sample] = set()
        self.store: Store | None = None  # of a station that plans
        self.unmodelled = 0  # the most stored samples that its model has lacked when it planned
        self._modelled: dict[SurveyEngine, Counter[tuple[str, int, int]]] = defaultdict(Counter)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Note what any journal takes, and what any model is given."""
        with _ONE_AT_A_TIME:
            append, absorb, plan = Journal.append, SurveyEngine.absorb, SurveyEngine.plan

            def appending(journal: Journal, sample: Sample) -> None:
                append(journal, sample)
                self.journalled.add(sample)

            def absorbing(engine: SurveyEngine, samples: Iterable[Sample], is_all: bool = False) -> Any:
                given = list(samples)
                self._modelled[engine].update((sample.robot, sample.boot, sample.seq) for sample in given)
                return absorb(engine, given, is_all)

            def planning(engine: SurveyEngine, plan_request: Any) -> Any:
                if self.store is not None:
                    lacking = self.store.count_samples()[0] - len(self._modelled[engine])
                    self.unmodelled = max(self.unmodelled, lacking)
                return plan(engine, plan_request)

            with (
                patch.object(Journal, "append", appending),
                patch.multiple(SurveyEngine, absorb=absorbing, plan=planning),
            ):
                yield

    def lost(self, store: Store, cards: Iterable[Path]) -> int:
        """Journalled, but neither in the store nor waiting on one of these SD cards."""
        waiting = {sample for card in cards for sample in _waiting_on(card)}
        return len(self.journalled - set(store.samples()) - waiting)

    def doubled(self, store: Store) -> int:
        """Rows of the store beyond one for each journalled sample, and repeats given to any one model."""
        rows = list(store.samples())
        repeats = sum(counts.total() - len(counts) for counts in self._modelled.values())
        return len(rows) - len(self.journalled.intersection(rows)) + repeats


def _waiting_on(card: Path) -> list[Sample]:
    """What a robot would send if it were started on this SD card."""
    with tempfile.TemporaryDirectory(prefix="fieldfleet-") as folder:
        copy = Path(shutil.copytree(card, Path(folder) / "card"))
        with closing(Journal(copy, durable=False)) as journal:
            return [sample for sample, _ in iter(journal.read_next, None)]
