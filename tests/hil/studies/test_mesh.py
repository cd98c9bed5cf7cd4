import numpy as np
import pytest
from matplotlib.figure import Figure

from edge.util.errors import BadInputError
from hil.studies import mesh
from hil.studies.study import Trial
from tests.hil.studies.support import misses, only_miss
from tests.support import DATA

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run():
    x, y = np.meshgrid(*[np.linspace(0.0, 1.0, 20)] * 2)
    hill = 100.0 + 50.0 * np.exp(-((x - 0.4) ** 2 + (y - 0.6) ** 2) / 0.1)
    return mesh.run(Trial(0, 0, (hill,)), cells=20, terrain_points=3)


def test_every_robot_gets_the_central_map_and_a_hill_is_fitted(run):
    assert misses(mesh, run) == []
    assert run.distributed.percent == pytest.approx(4.4, abs=0.1)
    assert run.distributed.predicted == pytest.approx(run.central.predicted, abs=1e-6)
    assert run.terrain.points.shape == (3, 2)
    assert run.terrain.percent < 3.0
    mesh.draw(Figure(), [run, run])


def test_too_few_rounds_leave_the_robots_short_of_the_central_map():
    distributed, central = mesh.simulate(Trial(0, 0).random(), cells=20, rounds=2)
    assert np.abs(distributed.predicted - central.predicted).max() > 0.01


@pytest.mark.parametrize(
    ("maps", "factor", "words"),
    [
        (("distributed", "central"), 3.0, "at t = 5"),
        (("distributed",), 1.2, "central model's"),
        (("terrain",), 1000.0, "Terrain"),
    ],
)
def test_a_worse_map_fails(run, maps, factor, words):
    before = {name: getattr(run, name) for name in maps}
    worse = {n: m._replace(predicted=m.truth + factor * (m.predicted - m.truth)) for n, m in before.items()}
    assert words in only_miss(mesh, run._replace(**worse))


@pytest.mark.parametrize(("heights", "words"), [(np.ones((4, 4)), "is flat"), (np.arange(4.0), "2-D array")])
def test_a_terrain_that_will_not_do_is_refused(tmp_path, heights, words):
    (tmp_path / "rasters").mkdir()
    np.save(tmp_path / mesh.TERRAIN.path, heights)
    with pytest.raises(BadInputError, match=words):
        mesh.STUDY.load(tmp_path)


@pytest.mark.real_data
def test_the_real_terrain_is_read():
    [heights] = mesh.STUDY.load(DATA)
    assert (heights.shape, heights.max()) == ((100, 100), pytest.approx(8247, abs=1))
