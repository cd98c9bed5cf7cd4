from edge.protocol.messages import State
from edge.robot.state_log import WAKING_S, StateLogger


def test_a_healthy_start_tells_of_no_fault():
    news = StateLogger("heron", 50.0)
    assert news.line(State.FAULT, "no position fix", 50.1) == news.line(State.HOLDING, "", 51.0) == ""
    assert news.line(State.SURVEYING, "", 52.0) == "heron is surveying"


def test_a_fault_that_lasts_is_told_once():
    news = StateLogger("heron", 0.0)
    lines = [news.line(State.FAULT, "no position fix", now_s) for now_s in (0.1, WAKING_S, WAKING_S + 1)]
    assert lines == ["", "heron has a fault: no position fix", ""]
