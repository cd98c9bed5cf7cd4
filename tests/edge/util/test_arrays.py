import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge.util.arrays import ranges


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 4)), max_size=6))
def test_ranges_are_joined_as_a_loop_would_join_them(spans):
    firsts, counts = np.array(spans, dtype=np.int64).reshape(-1, 2).T
    plain = [(which, first + step) for which, (first, count) in enumerate(spans) for step in range(count)]
    assert list(zip(*ranges(firsts, counts), strict=True)) == plain
