"""All that runs on a robot's board. The names exported here are the public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edge import kernels
    from edge.models.auto import AutoGP
    from edge.models.bayes import BayesGP
    from edge.models.lattice import LatticeGP
    from edge.models.local import LocalGP
    from edge.models.mesh import MeshGP
    from edge.models.sampling import Sampler
    from edge.models.truncation import truncation_error, truncation_radius, window_errors, window_size
    from edge.models.window import WindowGP

__all__ = [
    "AutoGP",
    "BayesGP",
    "LatticeGP",
    "LocalGP",
    "MeshGP",
    "Sampler",
    "WindowGP",
    "kernels",
    "truncation_error",
    "truncation_radius",
    "window_errors",
    "window_size",
]

_MODULES = {
    "AutoGP": "auto",
    "BayesGP": "bayes",
    "LatticeGP": "lattice",
    "LocalGP": "local",
    "MeshGP": "mesh",
    "Sampler": "sampling",
    "WindowGP": "window",
} | dict.fromkeys(["truncation_error", "truncation_radius", "window_errors", "window_size"], "truncation")


def __getattr__(name: str) -> object:
    # On first use, so that a robot that only drives never pays for numba.
    if name == "kernels":
        return import_module("edge.kernels")
    if name in _MODULES:
        return getattr(import_module(f"edge.models.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'edge' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
