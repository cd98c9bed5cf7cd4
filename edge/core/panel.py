"""Vectorised triangular solves for many right-hand sides.

A *panel* has one in each column, so that its rows fill whole packs.
Steps round the width up to packs, and what they leave in the spare columns has no meaning. The last
pack of columns is scratch. At the sizes of a window this is faster than BLAS, which repacks its
operands at every call.
"""

from edge.core.covariance import cross_covariance
from edge.core.jit import compiled, in_order
from edge.core.simd import WIDTH, Pack, load, repeated, store
from edge.core.vectors import fill
from edge.util.arrays import Floats, preallocate

_TILE = 6  # rows solved together: their sums fill 12 of AVX2's 16 registers, and 24 of NEON's 32


def preallocate_panel(rows: int, columns: int) -> Floats:
    """Preallocate a panel. A row is an odd count of cache lines, so a column uses all the cache's sets."""
    return preallocate(rows, WIDTH * ((-(-columns // WIDTH) + 1) | 1))


@in_order
def in_packs(width: int) -> int:
    return (width + WIDTH - 1) // WIDTH * WIDTH


@compiled
def _solve_top(factor: Floats, rows: int, panel: Floats, width: int) -> None:
    """`_solve` for the first rows, which make no whole tile."""
    for i in range(rows):
        scale = 1.0 / factor[i, i]
        for c in range(0, width, WIDTH):
            row = load(panel, i, c)
            for j in range(i):
                row -= factor[j, i] * load(panel, j, c)
            store(panel, i, c, scale * row)


@compiled
def _products(panel: Floats, first: int, stop: int, i: int, c: int) -> tuple[Pack, ...]:
    """Over rows first to stop, the products of the six columns from i on with the pack of columns at c."""
    r0 = r1 = r2 = r3 = r4 = r5 = repeated(0.0)
    for j in range(first, stop):
        u, pack = panel[j, i:], load(panel, j, c)
        r0, r1, r2 = r0 + u[0] * pack, r1 + u[1] * pack, r2 + u[2] * pack
        r3, r4, r5 = r3 + u[3] * pack, r4 + u[4] * pack, r5 + u[5] * pack
    return r0, r1, r2, r3, r4, r5


@compiled
def _substitute(u: Floats, rows: Floats, c: int, known: tuple[Pack, ...]) -> None:
    """vₖ ← (vₖ − knownₖ − Σⱼ uⱼₖ vⱼ) uₖₖ over j < k, in registers. u (6, 6), rows (6, ≥c + 8)."""
    v0 = u[0, 0] * (load(rows, 0, c) - known[0])
    v1 = u[1, 1] * (load(rows, 1, c) - known[1] - u[0, 1] * v0)
    v2 = u[2, 2] * (load(rows, 2, c) - known[2] - u[0, 2] * v0 - u[1, 2] * v1)
    v3 = u[3, 3] * (load(rows, 3, c) - known[3] - u[0, 3] * v0 - u[1, 3] * v1 - u[2, 3] * v2)
    v4 = load(rows, 4, c) - known[4] - u[0, 4] * v0 - u[1, 4] * v1 - u[2, 4] * v2
    v5 = load(rows, 5, c) - known[5] - u[0, 5] * v0 - u[1, 5] * v1 - u[2, 5] * v2
    v4 = u[4, 4] * (v4 - u[3, 4] * v3)
    v5 = u[5, 5] * (v5 - u[3, 5] * v3 - u[4, 5] * v4)
    for k, pack in enumerate((v0, v1, v2, v3, v4, v5)):
        store(rows, k, c, pack)


@compiled
def _solve(factor: Floats, n: int, panel: Floats, width: int, is_lower: bool) -> None:
    """V ← U⁻ᵀ V, where V may be known to be lower triangular. factor (≥n, ≥n), panel (≥n, width)."""
    strip = panel.shape[1] - WIDTH
    _solve_top(factor, n % _TILE, panel, width)
    for i in range(n % _TILE, n, _TILE):
        for j in range(i):
            store(panel, j, strip, load(factor, j, i))  # beside the rows that they multiply
        tile = panel[i:, strip:]
        for j in range(_TILE):
            for k in range(j, _TILE):
                tile[j, k] = factor[i + j, i + k]
            tile[j, j] = 1.0 / tile[j, j]
        for c in range(0, i + _TILE if is_lower else width, WIDTH):
            _substitute(tile, panel[i:], c, _products(panel, c if is_lower else 0, i, strip, c))


@compiled
def whiten(
    kernel: Floats, points: Floats, factor: Floats, n: int, targets: Floats, width: int, panel: Floats
) -> None:
    """V ← U⁻ᵀ k(points, targets). points (≥3, ≥n), targets (≥3, width), panel (≥n, width)."""
    cross_covariance(kernel, points, n, targets, in_packs(width), panel)
    _solve(factor, n, panel, width, False)


@compiled
def invert(factor: Floats, n: int, panel: Floats) -> None:
    """U ← (Uᵀ U)⁻¹ = Wᵀ W with W = U⁻ᵀ, in the upper triangle of (≥n, ≥n), for n ≥ 8. panel (≥n, n)."""
    for i in range(n):
        fill(panel[i], 0.0)
        panel[i, i] = 1.0
    _solve(factor, n, panel, n, True)
    for tile in range(0, n, _TILE):
        i = min(tile, n - _TILE)  # the last tile and the last pack overlap the ones before
        for pack in range(i, n, WIDTH):
            c = min(pack, n - WIDTH)
            for k, row in enumerate(_products(panel, max(i, c), n, i, c)):
                store(factor, i + k, c, row)


@compiled
def combine(panel: Floats, n: int, width: int, weights: Floats, out: Floats, row: int) -> None:
    """out[row] ← Vᵀ w. panel (≥n, width), weights (≥n,), out (>row, width)."""
    for c in range(0, width, WIDTH):
        even = odd = repeated(0.0)  # two sums, so that neither waits for the other
        for j in range(1, n, 2):
            even += weights[j - 1] * load(panel, j - 1, c)
            odd += weights[j] * load(panel, j, c)
        if n % 2:
            even += weights[n - 1] * load(panel, n - 1, c)
        store(out, row, c, even + odd)


@compiled
def squares(panel: Floats, n: int, width: int, out: Floats, row: int) -> None:
    """out[row] ← vᵀv for each column v. panel (≥n, width), out (>row, width)."""
    for c in range(0, width, WIDTH):
        even = odd = repeated(0.0)
        for j in range(1, n, 2):
            even += load(panel, j - 1, c) * load(panel, j - 1, c)
            odd += load(panel, j, c) * load(panel, j, c)
        if n % 2:
            even += load(panel, n - 1, c) * load(panel, n - 1, c)
        store(out, row, c, even + odd)
