"""What a study is: one run, a verdict on many, and a picture of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from edge.util.errors import BadInputError
from hil.studies.claims import Claim

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Run = TypeVar("Run")


class Trial(NamedTuple):
    """The inputs of one run.

    All that one run may depend on, so that it matters neither where it runs nor how many others do.
    """

    seed: int
    number: int
    data: Any = None
    part: int = 0

    def random(self, stream: int = 0) -> np.random.Generator:
        """The same draws at every call, which is how a method and its baseline get the same luck."""
        return np.random.default_rng([self.seed, self.number, stream])


class DataFile(NamedTuple):
    """A public data file that a study needs."""

    path: str  # under --data
    origin: str  # what it holds, and where to get it
    read: Callable[[Path], Any]  # raises `BadInputError` for a file that it cannot use


class Alone(NamedTuple):
    """What one run, made by itself, reports."""

    record: dict[str, Any]
    text: str


@dataclass(frozen=True)
class Study(Generic[Run]):
    """An experiment: how to make one run, judge many, and draw them.

    `run` goes to other processes, so it is a module's own function, and its answer can be pickled.
    """

    run: Callable[[Trial], Run]
    judge: Callable[[Sequence[Run]], list[Claim]]
    draw: Callable[["Figure", Sequence[Run]], None]
    runs: int  # at full size
    files: tuple[DataFile, ...] = ()
    parts: int = 1  # a long run is split, and `judge` gets an answer for each part
    kept: type[Run] | None = None  # the answers' type, if they are written down so that the study can resume
    alone: Callable[[int, Path], Alone] | None = None  # makes the run of one seed, with its files in a folder

    def load(self, folder: Path | None) -> tuple[Any, ...]:
        """A trial's `data`: what each of the files holds, in their order."""
        missing = [file for file in self.files if folder is None or not (folder / file.path).is_file()]
        if missing:
            lack = "give --data DIR, with" if folder is None else f"{folder} lacks"
            wanted = "".join(f"\n  {file.path}: {file.origin}" for file in missing)
            raise BadInputError(f"this study needs public data; {lack}{wanted}")
        return tuple(file.read((folder or Path()) / file.path) for file in self.files)
