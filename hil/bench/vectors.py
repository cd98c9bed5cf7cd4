"""Whether the generated code's innermost loops use vector instructions, on x86-64 or aarch64.

numba keeps no assembly for cached code, so this runs in an interpreter with an empty cache. It needs only
what a board has: `NUMBA_CACHE_DIR=$(mktemp -d) python -m hil.bench.vectors`.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

from hil.bench.race import Row

# Multiplications of several doubles at once, as each architecture spells them.
_PACKED = re.compile(r"\bv?(?:mul|fn?m(?:add|sub)\d+)pd\b|\bfm(?:ul|la|ls)(?:\.2d|\s+v\d+\.2d)")
_LABEL = re.compile(r"^(\.?LBB\w+):", re.MULTILINE)


def packed_in_loops(assembly: str) -> int:
    """The most such instructions in any innermost loop: a block that jumps back to its own label."""
    parts = _LABEL.split(assembly)
    loops = (
        re.match(rf"(?s)(.*){re.escape(label)}\b", block)
        for label, block in zip(parts[1::2], parts[2::2], strict=True)
    )
    return max((len(_PACKED.findall(loop[1])) for loop in loops if loop), default=0)


def _inspect() -> dict[str, int]:
    from edge import LatticeGP, WindowGP, kernels
    from edge.core import cholesky, covariance, panel, sparse, vectors

    kernel, origin = kernels.Matern32(), [[0.0, 0.0, 0.0]]
    for model in (WindowGP(kernel, 0.1, 1), LatticeGP((0, 0, 3, 3), 0.1, 1.0, hypotheses=[(1.0, 1.0)])):
        model.add(1.0, 1.0, 0.0, 0.0)
        model.predict(origin)
    steps: dict[str, Any] = {
        "a dot product": vectors.dot,
        "a sample's leaving": cholesky.delete_point,
        "a panel's solve": panel._products,
        "fixed targets' rotation": panel.rotate,
        "a lattice's solve": sparse.solve_eight,
        "a lattice's update": sparse.update_eight,
    }
    assemblies = {name: step.inspect_asm(step.signatures[0]) for name, step in steps.items()}
    names = ("covariances", "their slopes by position", "their slopes by hyperparameter")
    for name, loop in zip(names, covariance.loops(*kernel._formula()), strict=True):
        assemblies[name] = loop._library.get_asm_str()
    return {name: packed_in_loops(assembly) for name, assembly in assemblies.items()}


def vector_rows(_rounds: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(prefix="fieldfleet-bench-") as cache:
        said = subprocess.check_output(
            [sys.executable, "-m", __name__], env=os.environ | {"NUMBA_CACHE_DIR": cache}
        )
    for name, count in json.loads(said).items():
        yield Row(f"innermost loop of {name}", "vector multiplications", count, 1)


if __name__ == "__main__":
    print(json.dumps(_inspect()))
