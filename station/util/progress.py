"""Showing how far long work has come."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

log = logging.getLogger(__name__)


@contextmanager
def stages() -> Iterator[Callable[[str, int], Callable[[int], None]]]:
    """Gives a function that begins a named stage of so many steps, and returns one that counts them.

    A terminal shows a bar. Anywhere else, each stage gets a line.
    """
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("")

        def begin(name: str, steps: int) -> Callable[[int], None]:
            if not console.is_terminal:
                log.info("%s", name)
            progress.reset(task, total=max(steps, 1), description=name)
            return lambda done: progress.advance(task, done)

        yield begin
