"""Importing samples into a run's store, from robots' SD cards or other runs' folders. Those are only read."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from edge.mission.load import load_mission
from edge.protocol.messages import Sample
from edge.robot import journal, records
from edge.robot.journal import Progress, read_progress
from edge.util.errors import BadInputError, RunError
from edge.util.text import plain
from station.results.gauge import read_for_run
from station.results.gauge_keeper import GaugeKeeper
from station.results.run_folder import write_run_folder
from station.results.summary_text import summary_text
from station.storage.clock import is_set
from station.storage.store import FILE_NAME, Run, Store

log = logging.getLogger(__name__)

_BATCH = 1000  # samples to a commit, so that a station at work on the same store never waits long
_SYSTEM = frozenset({"proc", "sys", "dev", "usr"})  # at the top of an SD card


@dataclass
class _Card:
    """What one robot's journal, or another run's store, holds: its runs, robots and damaged records."""

    path: Path
    progress: Progress
    runs: Counter[int] = field(default_factory=Counter)
    robots: dict[int, set[str]] = field(default_factory=dict)  # by run
    last_run: int | None = None
    damaged: int = 0
    own_run: int | None = None  # of a store


def collect(places: Sequence[Path], out: Path, mission_path: Path | None, run: int | None) -> dict[str, Any]:
    """All is read and checked before anything is written."""
    paths = {path.resolve(): path for place in places for path in _find(place)}
    cards = [_survey(path) for path in paths.values()]
    with closing(_store(cards, out, mission_path, run)) as store:
        reports = [_merge(card, store) for card in cards]
        if mission_path is not None and store.mission.gauge and not store.run.is_rehearsal:
            _read_gauge(store, mission_path.parent)
        summary = write_run_folder(store)
        if unwritten := summary.get("unwritten"):
            raise RunError(f"the samples are stored, but {', '.join(unwritten)} could not be written.")
        return {
            "run": store.run.id,
            "is_dated": is_set(store.run.started_unix_s),
            "new": sum(report["new"] for report in reports),
            "journals": reports,
            "summary": summary,
        }


def collect_text(result: dict[str, Any], out: Path) -> str:
    lines = []
    for report in result["journals"]:
        lines.append(f"{report['path']}: {report['new']} new, {report['known']} already in the run.")
        if report["damaged"]:
            lines.append(f"  Torn or damaged lines, left out: {report['damaged']}.")
        for run, count in report["other_runs"].items():
            lines.append(f"  Left there: {count} of run {run}. Give --run {run} and another --out.")
    if not result["is_dated"]:
        lines.append("Nothing tells when this run began, so its dates count from 1970. time_s is right.")
    return summary_text(result["summary"], out, lines)


def _read_gauge(store: Store, folder: Path) -> None:
    """The samples matter more, so a file that cannot be used is only told of."""
    try:
        series = read_for_run(store.mission, folder, store.run.started_unix_s, store.last_sample_s())
    except BadInputError as error:
        log.warning("Warning: %s", error)
        return
    keeper = GaugeKeeper(store)
    keeper.take(series)
    store.note(gauge=keeper.gauge)


def _find(place: Path) -> list[Path]:
    if not place.is_dir():
        return [place]
    found = [place / FILE_NAME] if (place / FILE_NAME).is_file() else []
    for folder, folders, names in os.walk(place):
        folders[:] = sorted(set(folders) - _SYSTEM if Path(folder) == place else folders)
        found += [Path(folder, journal.FILE_NAME)] if journal.FILE_NAME in names else []
    if not found:
        raise BadInputError(
            f"no {journal.FILE_NAME} is in {place} or in any folder of it that can be read. "
            "A robot keeps it in journal/NAME beside its mission."
        )
    return found


def _read(path: Path) -> Iterator[Sample | None]:
    if path.name == FILE_NAME:
        with closing(Store(path.parent)) as store:
            yield from store.samples(of_all_runs=True)
        return
    try:
        if path.exists() and not path.is_file():
            raise BadInputError(f"{path} is not a file or a folder. Mount the card, and give its folder.")
        with path.open("rb") as file:
            yield from records.scan(file, records.first_offset(file, path), file.seek(0, os.SEEK_END))
    except OSError as error:
        raise BadInputError(f"cannot read {path}: {error.strerror or error}") from None


def _survey(path: Path) -> _Card:
    card = _Card(path, read_progress(path.parent) or Progress())
    if path.name == FILE_NAME:
        with closing(Store(path.parent)) as store:
            card.own_run = store.run.id
    for sample in _read(path):
        if sample is None:
            card.damaged += 1
        else:
            card.runs[sample.run] += 1
            card.robots.setdefault(sample.run, set()).add(sample.robot)
            card.last_run = card.last_run if sample.run == card.own_run else sample.run
    return card


def _store(cards: list[_Card], out: Path, mission_path: Path | None, wanted: int | None) -> Store:
    runs = sum((card.runs for card in cards), Counter[int]())
    if wanted is not None and wanted not in runs:
        raise BadInputError(f"no sample is of run {wanted}. The journals hold {_listed(runs)}.")
    if not (out / FILE_NAME).exists():
        return _new_store(cards, out, mission_path, wanted)
    store = Store(out)
    try:
        if wanted in (None, store.run.id) and (store.run.id in runs or not runs):
            return store
        # A station that never heard its peers does not know their run.
        if store.mission.fleet.mode == "peers" and not (store.run.is_rehearsal or store.count_samples()[0]):
            store.adopt(_run_of(cards, wanted, store.mission.names))
            return store
        raise BadInputError(
            f"{out} holds run {store.run.id}, and the journals {_listed(runs)}. "
            "Give the folder of the run that you want, or a new --out with --mission."
        )
    except BaseException:
        store.close()
        raise


def _new_store(cards: list[_Card], out: Path, mission_path: Path | None, wanted: int | None) -> Store:
    if mission_path is None:
        beside = (folder / "mission.toml" for card in cards for folder in card.path.absolute().parents[:3])
        hint = next((f' There is one at "{path}".' for path in beside if path.is_file()), "")
        raise BadInputError(
            f"{out} holds no run. To make one from the journals alone, give their --mission.{hint}"
        )
    mission = load_mission(mission_path)
    return Store.begin(out, mission, _run_of(cards, wanted, mission.names))


def _run_of(cards: list[_Card], wanted: int | None, names: Sequence[str]) -> Run:
    """The one that is wanted, or else the last on every SD card."""
    lasts = {card.last_run for card in cards if card.last_run is not None} if wanted is None else {wanted}
    if len(lasts) != 1:
        runs = sum((card.runs for card in cards), Counter[int]())
        raise BadInputError(
            f"the journals end in different runs: they hold {_listed(runs)}. Choose one with --run."
            if lasts
            else "the journals hold no sample, so there is no run to make."
        )
    run = Run(lasts.pop(), 0.0, is_rehearsal=False)
    if strangers := sorted({name for card in cards for name in card.robots.get(run.id, ())} - set(names)):
        raise BadInputError(f'the mission has no robot "{plain(strangers[0])}". Is it the one that was run?')
    dates = (card.progress.started_unix_s for card in cards if card.progress.run == run.id)
    return replace(run, started_unix_s=next(filter(is_set, dates), 0.0))


def _listed(runs: Counter[int]) -> str:
    return ", ".join(f"{count} of run {run}" for run, count in runs.items()) or "none"


def _merge(card: _Card, store: Store) -> dict[str, Any]:
    run, new, read = store.run.id, 0, 0
    samples = (sample for sample in _read(card.path) if sample is not None and sample.run == run)
    while batch := list(islice(samples, _BATCH)):
        new, read = new + len(store.add_samples(batch)), read + len(batch)
    if card.progress.run == run and len(robots := card.robots.get(run, set())) == 1:
        (name,) = robots  # a peer, whose distance over all its boots is filed under boot 0
        store.save_odometers(
            {name: {0: max(card.progress.driven_m, store.odometers_m().get(name, {}).get(0, 0))}}
        )
        store.note(elapsed_s=max(card.progress.elapsed_s, store.fact("elapsed_s", 0.0)))
    return {
        "path": str(card.path),
        "new": new,
        "known": read - new,
        "damaged": card.damaged,
        "other_runs": {
            str(other): count for other, count in card.runs.items() if other not in (run, card.own_run)
        },
    }
