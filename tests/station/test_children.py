import sys
from contextlib import closing

import psutil
import pytest

from station.util.children import Child
from tests.support import wait_for

SLEEPER = """
import os, signal, sys, time
signal.signal(signal.SIGTERM, lambda *_: sys.exit("in good order"))
print(os.getpid(), flush=True)
time.sleep(600)
"""


@pytest.fixture
def sleeper(tmp_path):
    with closing(Child([sys.executable, "-c", SLEEPER], tmp_path / "log")) as child:
        yield child, psutil.Process(int(wait_for(child.last_words)))


def test_a_kill_reaches_the_command_itself_and_leaves_it_no_last_word(sleeper):
    child, process = sleeper
    child.kill()
    assert not child.is_running and not process.is_running()
    assert "in good order" not in child.last_words()
    child.kill()


def test_a_command_freezes_and_thaws_and_ends_in_good_order_even_if_frozen(sleeper):
    child, process = sleeper
    child.freeze()
    wait_for(lambda: process.status() == psutil.STATUS_STOPPED)
    child.thaw()
    wait_for(lambda: process.status() != psutil.STATUS_STOPPED)
    child.freeze()
    child.close()
    assert "in good order" in child.last_words()
