import json

import pytest
import tomli_w
from PIL import Image

from edge.errors import BadInputError
from hil.compare.choices import choices_of
from tests.support import FORKED, fieldfleet, mission, read_csv, table

pytestmark = pytest.mark.slow


def test_it_shows_error_falling_with_distance_and_with_robots(tmp_path):
    (path := tmp_path / "mission.toml").write_text(tomli_w.dumps(table(sensor={"unit": "$\\nosuch$"})))
    flags = "--robots", 1, "--robots", 3, "--distance", 80, "--distance", 240, "--runs", 2, "--workers", 1
    result = fieldfleet("compare", path, "--field", "random", *flags, "--out", tmp_path, "--json")
    rows = json.loads(result.stdout)["rows"]
    errors = {(row["planner"], row["robots"], row["distance_m"]): row["error"] for row in rows}
    assert len(errors) == 8 and all(r["driven_m"] == pytest.approx(r["distance_m"], rel=0.03) for r in rows)
    for planner in ("route", "lawnmower"):
        assert errors[planner, 1, 80] > errors[planner, 1, 240] > errors[planner, 3, 240]
    assert [float(row["error"]) for row in read_csv(tmp_path / "compare.csv")] == list(errors.values())
    assert Image.open(tmp_path / "compare.png").size == (960, 600)


def test_by_default_it_varies_the_missions_own_distance_and_adds_the_lawnmower():
    plan = mission(
        planner={"kind": "variance", "step_s": 7}, model={"timescale_s": 200}, fleet={"mode": "peers"}
    )
    choices = choices_of(plan, (), (), ())
    assert [choice.distance_m for choice in choices] == [75, 112.5, 150, 225] * 2
    assert (choices[0].step_s, choices[-1].planner_kind, choices[-1].planner.lap_m) == (7, "lawnmower", 200)


def test_further_robots_start_on_the_water_and_apart():
    [choice] = choices_of(mission(area={"polygon": FORKED}), ["route"], [12], [100])
    robots = [{"name": robot.name, "start": list(robot.start)} for robot in choice.robots]
    assert len(mission(area={"polygon": FORKED}, robots=robots, fleet={"separation_m": 6}).robots) == 12


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ((["joint-entropy"], (), ()), "cannot serve"),
        (((), (), [1]), "between samples"),
        (((), [200], ()), "room for only"),
    ],
)
def test_what_cannot_be_compared_is_refused(choices, words):
    with pytest.raises(BadInputError, match=words):
        choices_of(mission(area={"bounds": [0, 0, 50, 40]}), *choices)
