"""The levelling of `map`: its files, and a run's robots, are the sources."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edge.formats.hints import Hints
from edge.levelling.adjustment import Adjustment, Settings
from edge.levelling.agreement import adjust
from edge.levelling.findings import findings, gauge_doubts, offsets_of
from edge.levelling.readings import Readings
from edge.survey.flags import Check
from edge.util.arrays import Floats, Ints
from edge.util.errors import BadInputError
from edge.util.text import ended, plain, significant
from edge.util.validation import did_you_mean
from station.importers.dates import iso
from station.mapping.gauge import gauged
from station.mapping.layout import is_of_stations
from station.mapping.screening import failed_tests
from station.mapping.shore import Shore
from station.mapping.survey import Survey
from station.results.gauge import GaugeOptions

_MOST_ROWS = 6000
_ANOTHER_DAY_S = 8 * 3600.0  # with no reading
_MOST_DAYS_NAMED = 5


@dataclass(frozen=True)
class SourceOptions:
    """The flags of `map` that tell of its sources."""

    learns: bool = True
    reference: str | None = None
    offsets: tuple[str, ...] = ()  # each as NAME=VALUE
    tide: bool = False
    gauge: GaugeOptions = GaugeOptions()  # noqa: RUF009
    screens: bool = True


class Levelled(NamedTuple):
    """A survey's adjustment, and the keys that it adds to the result."""

    adjustment: Adjustment
    facts: dict[str, Any]


def level(
    survey: Survey, options: SourceOptions, hints: Hints, log: bool, shore: Shore | None = None
) -> Levelled:
    """Corrects the survey's values and places, and adds to its notes. Its times must have been settled."""
    names, probes, files = _probes_of(survey)
    times_s, has_clock = _times_of(survey)
    shore_value = None if shore is None else shore.value
    gauge = gauged(survey, options.gauge, hints, shore_value)
    values = survey.values - gauge.effects
    is_changing, side_m = survey.clock is not None, float(np.ptp(survey.points[:, :2], axis=0).max())
    known = dict(pair for text in options.offsets for pair in _known_offset(text, names, files))
    datum = _named(options.reference, "--reference", names, files) if options.reference else list(known)
    settings = Settings(
        datum=frozenset(datum),
        known=known,
        # What is peculiar to a fixed station cannot be told from the field there.
        learns=options.learns and not (is_changing and is_of_stations(survey.points)),
        has_tide=options.tide,
        region=None if shore is None else shore.region,
        shore_value=shore_value,
        pace_m_s=side_m / float(np.ptp(times_s) or 1.0) if is_changing else 0.0,
        floor=float(values[values > 0.0].min(initial=math.inf)) if log and np.any(values > 0.0) else 0.0,
    )
    readings = Readings(survey.points[:, :2].copy(), times_s, survey.values, probes, names, has_clock)
    failed = _screened(survey, readings, files, settings.floor) if options.screens else {}
    rows = np.delete(np.arange(len(readings)), list(failed))
    readings = replace(readings, values=values).only(rows)
    adjustment, left_out = adjust(readings, settings, _MOST_ROWS)
    levelled, is_kept = adjustment.levelled(readings), ~np.isin(readings.probes, left_out)
    found = findings(adjustment, [names[probe] for probe in left_out], gauge.level)
    found["doubts"] += gauge_doubts(adjustment, gauge.effects[rows[is_kept]])
    survey.points = np.column_stack([levelled.places, survey.points[rows, 2]])[is_kept]
    survey.values = levelled.values[is_kept]
    survey.notes += [*_merging_notes(survey, found), *found["doubts"]]
    flagged: dict[str, Counter[str]] = {}
    for row, check in sorted(failed.items()):
        flagged.setdefault(names[probes[row]], Counter())[str(check)] += 1
    return Levelled(adjustment, {"flagged": flagged, "offsets": offsets_of(found), "levelling": found})


def level_apart(
    surveys: tuple[Survey, Survey], options: SourceOptions, hints: Hints, shore: Shore | None
) -> list[Levelled]:
    """Each within itself. Only known offsets and the gauge bring the later to the earlier's level."""
    (names, _, files), (later_names, _, later_files) = map(_probes_of, surveys)
    offsets = options.offsets
    named = [dict(_known_offset(text, names + later_names, files + later_files)) for text in offsets]
    early = tuple(text for text, probes in zip(offsets, named, strict=True) if min(probes) < len(names))
    late = tuple(text for text, probes in zip(offsets, named, strict=True) if max(probes) >= len(names))
    first = level(surveys[0], replace(options, offsets=early), hints, False, shore)
    gauge = options.gauge._replace(level=first.facts["levelling"]["gauge_level"])
    return [first, level(surveys[1], replace(options, offsets=late, gauge=gauge), hints, False, shore)]


def _screened(survey: Survey, readings: Readings, files: list[str], floor: float) -> dict[int, Check]:
    """The rows that fail a test, which the survey's notes then tell of. A run's samples have had theirs."""
    is_tested = np.isin(files, [one.account.file for one in survey.files if one.robots is None])
    values = np.arcsinh(readings.values / floor) if floor else readings.values
    failed = failed_tests(replace(readings, values=values), is_tested)
    lines, where = np.concatenate([one.lines for one in survey.files]), dict[tuple[str, Check], list[int]]()
    for row, check in sorted(failed.items()):
        where.setdefault((files[readings.probes[row]], check), []).append(int(lines[row]))
    survey.notes += [
        f"{file}: {len(its):,} of its readings, the first in line {its[0]}, fail the {check} test and are "
        f"left out: the probe {ended(check.symptom)} --keep-flagged keeps them."
        for (file, check), its in where.items()
    ]
    return failed


def _probes_of(survey: Survey) -> tuple[tuple[str, ...], Ints, list[str]]:
    """Their names, each sample's, and each one's file."""
    names, probes, files = list[str](), [], list[str]()
    for samples in survey.files:
        file = samples.account.file
        robots, own = ([""], np.zeros(len(samples), int))
        if samples.robots is not None:
            robots, own = (one.tolist() for one in np.unique(samples.robots, return_inverse=True))
        probes.append(len(names) + np.asarray(own))
        names += [
            f"{file}: {robot}" if robot and len(survey.files) > 1 else robot or file for robot in robots
        ]
        files += [file] * len(robots)
    return tuple(names), np.concatenate(probes), files


def _times_of(survey: Survey) -> tuple[Floats, bool]:
    """And whether they are of one clock. Where a file's own are too coarse or unsure, its rows stand in."""
    if survey.clock is not None:
        return survey.points[:, 2].copy(), True
    for kind in ("dates", "numbers")[: 2 if len(survey.files) == 1 else 1]:
        times = [samples.times.get(kind) for samples in survey.files if not samples.time_doubt]
        fine = [one for one in times if one is not None and len(np.unique(one)) > 0.5 * len(one)]
        if len(fine) == len(survey.files) and not np.isnan(whole := np.concatenate(fine)).any():
            return whole - whole.min(), True
    return np.concatenate([np.arange(len(samples), dtype=np.float64) for samples in survey.files]), False


def _named(name: str, flag: str, names: tuple[str, ...], files: list[str]) -> list[int]:
    """A source, a file with or without its folder, or a robot in whichever run."""
    for spellings in (
        [{own} for own in names],
        [{file, str(Path(file).parent), Path(file).name} for file in files],
        [{own.rpartition(": ")[2]} for own in names],
    ):
        if found := [probe for probe, its in enumerate(spellings) if name in its or str(Path(name)) in its]:
            return found
    choices = plain(", ".join(names), 600)
    raise BadInputError(
        f'{flag}: there is no source "{plain(name, 99)}". Use {choices}.{did_you_mean(name, names)}'
    )


def _known_offset(text: str, names: tuple[str, ...], files: list[str]) -> list[tuple[int, float]]:
    name, _, number = text.rpartition("=")
    try:
        offset = float(number)
    except ValueError:
        offset = math.nan
    if not (name and math.isfinite(offset)):
        raise BadInputError(
            f'--offset cannot be "{plain(text, 99)}". Give a source and how much too high it reads, '
            f'as in --offset "{plain(names[0], 200)}=0.2".'
        )
    return [(probe, offset) for probe in _named(name.strip(), "--offset", names, files)]


def _merging_notes(survey: Survey, found: dict[str, Any]) -> list[str]:
    """Whatever has changed between two days is averaged away, or taken for an offset."""
    if survey.clock is not None:
        return []
    advice = "To see what changed between two surveys, use `fieldfleet diff`."
    dates = [one.times["dates"] for one in survey.files if "dates" in one.times and not one.time_doubt]
    times_s = np.sort(np.concatenate([np.empty(0), *dates]))
    times_s = times_s[~np.isnan(times_s)]
    firsts_s = times_s[np.diff(times_s, prepend=-math.inf) > _ANOTHER_DAY_S]
    largest = max(abs(source["offset"]) for source in found["sources"])
    levelled = f", with offsets of up to {significant(largest, 2)} taken off" * bool(largest)
    if len(firsts_s) > 1:
        days = ", ".join(iso(first_s)[:10] for first_s in firsts_s[:_MOST_DAYS_NAMED])
        days += f" and {len(firsts_s) - _MOST_DAYS_NAMED} more" * (len(firsts_s) > _MOST_DAYS_NAMED)
        return [f"These are surveys of different days ({days}), mapped as one field{levelled}. {advice}"]
    if len(survey.files) > 1 and len(dates) < len(survey.files):
        return [f"Not all files have dates, so they are taken for one survey{levelled}. {advice}"]
    return []
