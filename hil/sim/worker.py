"""A simulation's replacement for the worker thread that does the mathematics."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")


class ScriptedError(RuntimeError):
    """The failure of a worker's job that a fault script asked for."""


class AtOnce(Executor):
    """An executor that runs each job as it is submitted.

    Virtual time stands still while a job runs, unless the worker `is_slow`: then its answer is held back.
    While it `is_raising`, each job fails at its end.
    """

    def __init__(self) -> None:
        self.is_slow = self.is_raising = False
        self.errors: list[Exception] = []  # the first few that no script asked for
        self._held: list[Callable[[], None]] = []

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        future: Future[Result] = Future()
        try:
            self._held.append(partial(future.set_result, fn(*args, **kwargs)))
        except Exception as error:
            self.errors = [*self.errors, error][:8]
            self._held.append(partial(future.set_exception, error))
        if self.is_raising:
            self._held[-1] = partial(future.set_exception, ScriptedError("the fault script says so"))
        self.catch_up()
        return future

    def catch_up(self) -> None:
        while self._held and not self.is_slow:
            self._held.pop(0)()
