"""The station of a rehearsal. It can die and start again on the same store, under one page."""

from collections.abc import Callable
from contextlib import ExitStack

from station.hub.commands import CommandQueue
from station.page.view import View
from station.runtime.live import LiveStation


class StationHarness:
    """A rehearsal's station, under the fault script's control.

    For the store's thread, but others may read `view` and put into `commands`.
    """

    def __init__(
        self,
        open_station: Callable[[ExitStack, CommandQueue], LiveStation],
        read_gauge: Callable[[LiveStation], None],
    ) -> None:
        self.commands = CommandQueue()
        self._open_station, self._stack = open_station, ExitStack()
        self._read_gauge = read_gauge
        self._is_killed = self._is_frozen = False
        self.restart()

    @property
    def view(self) -> View:
        """The last that it showed, if it is not running."""
        return self.live.view

    @property
    def is_running(self) -> bool:
        return not (self._is_killed or self._is_frozen)

    def step(self) -> None:
        if self.is_running:
            self._read_gauge(self.live)
            self.live.run(lambda: True)

    def kill(self) -> None:
        """It saves nothing and tells nobody."""
        self._is_killed = True
        self._stack.close()

    def restart(self) -> None:
        with ExitStack() as stack:
            self.live = self._open_station(stack, self.commands)
            self._stack = stack.pop_all()
        self.commands.drop()
        self._is_killed = False

    def freeze(self) -> None:
        self._is_frozen = True

    def thaw(self) -> None:
        self._is_frozen = False

    def wind_down(self) -> None:
        if self.is_running:
            self.live.wind_down()

    def close(self) -> None:
        self._stack.close()
