"""The moments of a mixture, one part at a time."""

from edge.core.jit import in_order
from edge.util.arrays import Floats


@in_order
def blend(share: float, mean: Floats, variance: Floats, mixed_mean: Floats, mixed_variance: Floats) -> None:
    """Give a part the share s of a mixture. With d = μ − m: m += s d and v ← (1 − s)(v + s d²) + s σ².

    No squares of means are subtracted, so a large offset costs no digits. All (m,).
    """
    for i in range(len(mean)):
        apart = mean[i] - mixed_mean[i]
        mixed_mean[i] += share * apart
        mixed_variance[i] = (1.0 - share) * (mixed_variance[i] + share * apart * apart) + share * variance[i]
