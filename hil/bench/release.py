"""Benchmark of `fieldfleet sim` against an earlier release: `python -m hil.bench.release FOLDER`.

The folder holds that release, from `pip install --no-deps --target FOLDER`. Times are the CPU time of whole
commands. The first compilation is what a short survey takes longer with an empty cache than with a full one.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from edge.util.errors import BadInputError, RunError
from hil.bench.missions import REFERENCE
from hil.bench.race import Row, lines_of
from station.util.children import python_module

_AIM = 2.0
_UNIT = "times as fast as the release"


class _Version:
    """One version of fieldfleet, with a cache of its own in `scratch`."""

    def __init__(self, package: Path, scratch: Path) -> None:
        scratch.mkdir()
        self._scratch = scratch
        self._environment = os.environ | {"PYTHONPATH": str(package), "NUMBA_CACHE_DIR": str(scratch)}

    def sim_s(self, mission: str, seed: int) -> float:
        (self._scratch / "mission.toml").write_text(mission, encoding="utf-8")
        command = python_module(
            "edge", "sim", "mission.toml", "--field=random", f"--seed={seed}", "--out=run"
        )
        began_s = _children_s()
        done = subprocess.run(
            command, cwd=self._scratch, env=self._environment, capture_output=True, check=False
        )
        if done.returncode:
            raise RunError("`sim` failed. It said:\n" + done.stderr.decode(errors="replace")[-2000:])
        return _children_s() - began_s


def release_rows(release: Path, rounds: int = 3) -> Iterator[Row]:
    """Each round has a seed of its own, and the versions take turns to go first."""
    if os.name != "posix":
        raise RunError("this system does not tell the CPU time of a child process.")
    if not any(release.glob("fieldfleet-*.dist-info")):
        raise BadInputError(f"{release} holds no fieldfleet. Install one with pip's --no-deps --target.")
    with tempfile.TemporaryDirectory(prefix="fieldfleet-bench-") as scratch:
        ours = _Version(Path(__file__).parents[2], Path(scratch, "ours"))
        theirs = _Version(release.resolve(), Path(scratch, "theirs"))
        short = REFERENCE.replace("distance_m = 1200", "distance_m = 30")
        ours_s, peer_s = (version.sim_s(short, 0) - version.sim_s(short, 0) for version in (ours, theirs))
        yield Row("compile", _UNIT, peer_s / ours_s, _AIM, figures={"ours_s": ours_s, "peer_s": peer_s})
        laps = [
            {version: version.sim_s(REFERENCE, seed) for version in (ours, theirs)[:: -1 if seed % 2 else 1]}
            for seed in range(rounds)
        ]
    ratios = [lap[theirs] / lap[ours] for lap in laps]
    figures = {"ours_s": median(lap[ours] for lap in laps), "peer_s": median(lap[theirs] for lap in laps)}
    figures |= {"least": min(ratios), "most": max(ratios)}
    yield Row("simulate the reference mission", _UNIT, median(ratios), _AIM, figures=figures)


def _children_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        sys.stdout.write("\n".join(lines_of(release_rows(Path(sys.argv[1])))) + "\n")
    except (BadInputError, RunError) as error:
        sys.exit(f"Error: {error}")
