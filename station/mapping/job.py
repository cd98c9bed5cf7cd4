"""One run of `fieldfleet map`, from its files to its output."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.errors import BadInputError
from edge.geo.region import Grid, Region
from station.exports.csvfile import cells_of, lat_lon, write_csv
from station.mapping.layout import are_strays, doubts, is_of_stations
from station.mapping.mapper import Mapper, Stage
from station.mapping.survey import Survey, read_survey

_NARROWEST = 0.1  # of the longer side, so that samples on one line still make a map
_CHUNK = 50_000  # rows


@dataclass(frozen=True)
class Job:
    files: Sequence[Path]
    out: Path
    value: str | None
    at: Path | None
    cells: int
    log: bool
    with_time: bool
    when: str | None

    def run(self, stage: Stage) -> dict[str, Any]:
        self._check_output()
        stage("Reading", 1)
        survey = read_survey(self.files, self.value, self.at, self.with_time)
        when_s = self._settle_time(survey)
        if when_s is None and not survey.asks_times and survey.clock is not None:
            # Times do not count, so rows that lack one are wanted after all.
            is_timed, survey = (
                np.ptp(survey.points[:, 2]),
                read_survey(self.files, self.value, self.at, False),
            )
            if is_timed:
                survey.notes.append(
                    "The field is taken to stand still. If it changed meanwhile, give --when."
                )
        mapper = Mapper(survey.points, survey.values, self.log, stage)
        grid = _grid(survey.points[~are_strays(survey.points[:, :2])], self.cells)
        points = (
            np.pad(grid.points, ((0, 0), (0, 1))) if survey.asked is None else survey.in_metres(survey.asked)
        )
        if not survey.asks_times:
            points[:, 2] = when_s or 0.0
        known, answers = ~np.isnan(points).any(axis=1), np.full((len(points), 2), np.nan)
        answers[known] = np.transpose(mapper.predict(points[known]))
        answers[:, 1] **= 0.5
        stage("Writing", 1)
        when = None if when_s is None else survey.time_text(when_s)
        self._write(survey, grid, answers, when)
        return {
            "samples": len(survey.values),
            "dropped": survey.dropped,
            "quantity": survey.quantity,
            "lowest": float(survey.values.min()),
            "highest": float(survey.values.max()),
            "columns": survey.columns,
            "side_m": mapper.side_m,
            "log": self.log,
            "clock": survey.clock,
            "times": None
            if survey.clock is None
            else [survey.time_text(f(survey.points[:, 2])) for f in (min, max)],
            "when": when,
            "models": mapper.models(),
            "cross_validation": mapper.validate(thorough=self.at is None),
            "gap_m": mapper.gap_m,
            "points": len(points),
            "out": str(self.out),
            "notes": [*survey.notes, *doubts(survey, points[known])],
        }

    def _check_output(self) -> None:
        kinds = (".csv",) if self.at else (".csv", ".png")
        if self.out.suffix.lower() not in kinds or self.out.is_dir():
            raise BadInputError(f"--out must name a {' or '.join(kinds)} file, not {self.out}.")
        inputs = [path for path in (*self.files, self.at) if path is not None and path.exists()]
        if self.out.exists() and any(self.out.samefile(path) for path in inputs):
            raise BadInputError(f"--out {self.out} is one of the files to read. Choose another name.")
        if len({path.resolve() for path in self.files}) < len(self.files):
            raise BadInputError("a file is named twice, so its samples would count twice.")
        try:
            self.out.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise BadInputError(f"cannot write {self.out}: {error.strerror}") from None

    def _settle_time(self, survey: Survey) -> float | None:
        """The one time that is mapped, if there is one.

        On one pass along a track, change in time looks just like change in space. So a moving survey
        is taken to be of a field that stands still, unless a time is asked for.
        """
        is_timed = bool(np.ptp(survey.points[:, 2]))
        if self.when is not None and (survey.asks_times or not is_timed):
            why = f"{self.at} has times of its own" if is_timed else "the samples have no times that differ"
            raise BadInputError(f"--when cannot be used, as {why}.")
        if self.when is not None:
            return survey.time_of(self.when)
        survey.asks_times &= is_timed
        is_last_wanted = is_timed and not survey.asks_times and is_of_stations(survey.points)
        return float(survey.points[:, 2].max()) if is_last_wanted else None

    def _write(self, survey: Survey, grid: Grid, answers: Floats, when: str | None) -> None:
        frame = survey.frame
        if self.out.suffix.lower() == ".png":
            from station.mapping.picture import draw

            draw(self.out, grid, answers, survey, when, self.log)
        elif survey.asked is None:
            rows = (cells_of(row) + lat_lon(frame, *row[:2]) for row in _rows(grid.points, answers))
            write_csv(self.out, ("x_m", "y_m", "mean", "sd") + (("lat", "lon") if frame else ()), rows)
        else:
            timed = survey.asks_times
            rows = (
                cells_of(row[:2], 15) + ([survey.time_text(row[2])] if timed else []) + cells_of(row[3:])
                for row in _rows(survey.asked, answers)
            )
            write_csv(
                self.out,
                [*(("lat", "lon") if frame else ("x_m", "y_m")), *["time"] * timed, "mean", "sd"],
                rows,
            )


def _rows(*parts: Floats) -> Iterator[list[float]]:
    for first in range(0, len(parts[0]), _CHUNK):
        yield from np.hstack([part[first : first + _CHUNK] for part in parts]).tolist()


def _grid(points: Floats, cells: int) -> Grid:
    lowest, highest = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    pad = 0.5 * np.maximum(_NARROWEST * (highest - lowest).max() - (highest - lowest), 0.0)
    return Region.of([*(lowest - pad), *(highest + pad)]).grid(cells)
