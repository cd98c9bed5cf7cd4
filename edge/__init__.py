"""All that runs on a robot's board. The names exported here are the public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edge import kernels
    from edge.models.window import WindowGP

__all__ = ["WindowGP", "kernels"]


def __getattr__(name: str) -> object:
    # On first use, so that a robot that only drives never pays for numba.
    if name == "kernels":
        return import_module("edge.kernels")
    if name == "WindowGP":
        return import_module("edge.models.window").WindowGP
    raise AttributeError(f"module 'edge' has no attribute {name!r}")
