import threading

import numpy as np
import pytest

from edge import BayesGP, LatticeGP, kernels
from edge.util.thread_pool import share_out
from tests.draws import feed, stream


def test_results_keep_their_order_and_each_thread_its_own_seat():
    meeting, seats = threading.Barrier(3, timeout=60), {}

    def work(item, seat):
        if item < 3:
            meeting.wait()
        assert seats.setdefault(seat, threading.get_ident()) == threading.get_ident()
        return 2 * item

    assert share_out(work, range(50), 3) == list(range(0, 100, 2))
    assert sorted(seats) == [0, 1, 2]


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_on_any_thread_reaches_the_caller(failing):
    meeting = threading.Barrier(2, timeout=60)

    def work(_, seat):
        meeting.wait()
        if seat == failing:
            raise ArithmeticError

    with pytest.raises(ArithmeticError):
        share_out(work, range(2), 2)


BANKS = {
    "bayes": lambda **options: BayesGP(
        [kernels.Matern32(1.0, 0.3 + k / 100) for k in range(5)], 0.2, 210, **options
    ),
    "lattice": lambda **options: LatticeGP(
        (0, 0, 1, 1), 0.2, 0.05, hypotheses=[(1 + k / 9, 0.1) for k in range(5)], **options
    ),
}


@pytest.mark.parametrize("build", BANKS.values(), ids=BANKS)
def test_a_banks_answer_is_the_same_to_the_last_bit_on_any_count_of_threads(build):
    targets = stream(700, seed=1)[0]
    alone, shared = (feed(build(threads=count), *stream(230)).predict(targets) for count in (1, 3))
    assert np.array_equal(alone, shared)
    with pytest.raises(ValueError, match="threads must be 1 or more"):
        build(threads=0)
