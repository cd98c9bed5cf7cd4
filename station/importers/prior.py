"""Earlier samples, from files and runs into a mission's own metres."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from scipy.spatial import KDTree

from edge.mission.schema import MAX_PRIOR, Mission, Prior
from edge.util.arrays import Bools, Floats, Ints
from edge.util.errors import BadInputError
from station.importers.account import Account
from station.importers.earlier_run import mission_of_run
from station.importers.samples import read_samples, refuse_vast

_BEYOND = 0.1  # of the longer side: samples so far outside the area still say something of it
_SAME_PLACE_M = 0.05  # as files round positions, and runs may have different origins
_BY_CHANCE = 2  # samples, or a twentieth, that two surveys may have in common


def files_of(file: str | Sequence[str] | None) -> list[str]:
    """`prior.file` as a list."""
    return [file] if isinstance(file, str) else list(file or ())


def read_prior(mission: Mission, prior: Prior, folder: Path) -> tuple[Prior, str]:
    """With `samples` in place of the files and all that is said about them; and what was understood."""
    runs = {path: mission_of_run(path) for path in (folder / name for name in files_of(prior.file))}
    hints = replace(prior, track=prior.track and str(folder / prior.track))
    rows, accounts = np.empty((0, 4)), []  # x, y, value, and how much older than `age_s`
    for path, run in runs.items():
        its_hints = Prior() if run and not all(runs.values()) else hints  # which are then the other files'
        own, account = _read(mission, path, its_hints)
        parts = [own]
        if run and run.prior and its_hints.value in (None, "value"):
            parts.insert(0, _carried_on(mission, run))
            account.notes.append(f"that run's own {len(parts[0]):,} prior samples carry on.")
        before = len(rows)
        for part in parts:
            rows = np.vstack([rows, part[~_are_among(part, rows)]])
        if repeats := before + sum(map(len, parts)) - len(rows):
            account.notes.append(f"{repeats:,} of them have been read already, and count once.")
        accounts.append(account)
    rows = rows[np.argsort(-rows[:, 3], kind="stable")]
    if len(rows) > MAX_PRIOR:
        rows = rows[_spread(rows[:, :2], mission.area.region().longer_side_m)]
        accounts[-1].notes.append(f"the model takes {len(rows):,} of them, evenly spread.")
    read = Prior(samples=tuple(map(tuple, rows[:, :3].tolist())), age_s=prior.age_s)
    # Only where it matters, as the first release does not know the key.
    if rows[:, 3].any() and mission.model.useful_for_s:
        read = replace(read, older_s=tuple(rows[:, 3].tolist()))
    return read, "\n".join(account.text() for account in accounts)


def shares_samples(mission: Mission, samples: Iterable[tuple[float, float, float]]) -> bool:
    """Whether the mission's prior holds some of these, each as x, y and value."""
    if mission.prior is None:
        return False
    prior, others = np.reshape(mission.prior.samples, (-1, 3)), np.reshape(list(samples), (-1, 3))
    return bool(_are_among(prior, others).sum() > max(_BY_CHANCE, min(len(prior), len(others)) / 20))


def _read(mission: Mission, path: Path, hints: Prior) -> tuple[Floats, Account]:
    region, frame = mission.area.region(), mission.area.frame()
    near = frame.to_globe(*region.rings[0][0]) if frame else None
    samples = read_samples(path, hints, "one", near=near)
    ((name, unit),) = samples.account.units.items()
    if unit and mission.sensor.unit and _bare(unit) != _bare(mission.sensor.unit):
        raise BadInputError(
            f'"{name}" is in {unit}, and sensor.unit is {mission.sensor.unit}. If that is one unit, '
            "give --unit."
        )
    if frame is None and samples.metres is None:
        raise BadInputError(f"{samples.account.file} is in degrees. Add area.origin, to place the area too.")
    places = samples.places_m(frame)
    if not (is_near := _are_near(mission, places)).any():
        fix = " If x and y are projected, give --crs." if samples.degrees is None else ""
        raise BadInputError(f"no sample of {samples.account.file} lies in the area.{fix}")
    samples.drop("outside the area", ~is_near)
    refuse_vast(samples.account, values := samples.values[name])
    return np.column_stack([places[is_near].round(3), values, np.zeros(len(values))]), samples.account


def _carried_on(mission: Mission, run: Mission) -> Floats:
    """The prior samples of a run, which are older than its own by their age then."""
    rows = np.reshape([(x, y, value, -time_s) for x, y, time_s, value in run.prior_samples], (-1, 4))
    ours, theirs = mission.area.frame(), run.area.frame()
    if ours and theirs and mission.area.origin != run.area.origin:
        rows[:, :2] = ours.project(np.array([theirs.to_globe(x, y) for x, y in rows[:, :2]])).round(3)
    return rows[_are_near(mission, rows[:, :2])]


def _are_near(mission: Mission, places: Floats) -> Bools:
    region = mission.area.region()
    middle, size = np.add(region.bounds[:2], region.bounds[2:]) / 2, (region.width_m, region.height_m)
    reach_m = np.multiply(size, 0.5) + _BEYOND * region.longer_side_m
    return np.asarray(np.all(np.abs(places - middle) <= reach_m, axis=1))


def _are_among(rows: Floats, others: Floats) -> Bools:
    """Which rows have the place and the very value of one of the others."""
    if not (len(rows) and len(others)):
        return np.zeros(len(rows), bool)
    both = np.vstack([rows[:, :3], others[:, :3]])
    both[:, 2] = np.unique(both[:, 2], return_inverse=True)[1]  # different values are then a metre apart
    return np.asarray(KDTree(both[len(rows) :]).query(both[: len(rows)])[0] <= _SAME_PLACE_M)


def _spread(places: Floats, side_m: float) -> Ints:
    """The last sample in each cell of the finest grid that leaves few enough. A mean would be less noisy
    than the model takes a sample to be."""
    cell_m = side_m / MAX_PRIOR
    while len(last := np.unique((places[::-1] // cell_m) @ (1.0, 1j), return_index=True)[1]) > MAX_PRIOR:
        cell_m *= 1.1
    return np.sort(len(places) - 1 - last)


def _bare(unit: str) -> str:
    return unit.casefold().replace("deg", "").strip("°º _")
