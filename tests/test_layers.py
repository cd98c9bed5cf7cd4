import ast

import pytest

from tests.support import ROOT

FORBIDDEN = {"edge": {"station", "hil"}, "station": {"hil"}}
IO_AND_CLOCKS = {"time", "datetime", "socket", "serial", "paho", "threading", "sqlite3", "os", "subprocess"}
LOGIC = [
    "edge/core/*.py",
    "edge/drivers/*.py",
    "edge/models/*.py",
    "edge/planners/*.py",
    *(f"edge/robot/{name}.py" for name in ("agent", "courier", "fence", "fixes", "follower", "helm")),
    *(f"edge/robot/{name}.py" for name in ("onboard", "orders", "pose", "stall", "supervisor")),
    *(
        f"edge/robot/{name}.py"
        for name in ("controller", "dynamics", "kalman", "odometer", "search", "steering")
    ),
    *(f"edge/link/{name}.py" for name in ("guard", "keys", "seals", "sessions", "warrants")),
    "edge/link/editions.py",
    "edge/service/reception.py",
    "edge/fleet/*.py",
    "edge/peers/*.py",
    "station/fleet/*.py",
]


def imports(pattern):
    paths = list(ROOT.glob(pattern))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                yield from ((path.name, name.split(".")[0]) for name in names)


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_point_one_way(package):
    assert [entry for entry in imports(f"{package}/**/*.py") if entry[1] in FORBIDDEN[package]] == []


@pytest.mark.parametrize("pattern", LOGIC)
def test_logic_owns_no_io_and_no_clock(pattern):
    found = {entry for entry in imports(pattern) if entry[1] in IO_AND_CLOCKS}
    assert found <= {("sentences.py", "datetime")}  # for the date that a receiver states
