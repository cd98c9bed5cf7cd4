"""The page's elements, and how a snapshot fills them. Users' words go only into labels, which are text."""

from collections.abc import Callable
from functools import partial
from importlib.resources import files

from nicegui import ui

from edge.mission.schema import Mission
from station.coordinator import TRANSITIONS, Command
from station.page.pictures import Layer, Painter, css_gradient, robot_colour
from station.summarytext import significant
from station.view import RobotView, View

_REFRESH_S = 0.33
_BUTTONS = {
    Command.START: ("play_arrow", "green-8"),
    Command.PAUSE: ("pause", "blue-grey-7"),
    Command.RETURN: ("home", "blue-8"),
    Command.STOP: ("stop", "red-8"),
}
_UNLOCK = (
    '<form action="/"><label>The buttons need the token. The station says which file holds it. '
    '<input name="token" type="password" autocomplete="off"></label> '
    '<input type="submit" value="Unlock"></form>'
)


def _box(classes: str) -> ui.element:
    return ui.element("div").classes(classes)


class _Map:
    def __init__(self, name: str, title: str, unit: str, painter: Painter, colour_map: str) -> None:
        self._layer: Layer | None = None
        with _box("card map").props(f"data-map={name}"):
            ui.label(f"{title} ({unit})" if unit else title).classes("title")
            with _box("canvas").style(f"--aspect: {painter.width / painter.height:.5f}"):
                self._waiting = ui.label("No samples yet").classes("waiting")
                self._image = ui.element("img")
                self._image.set_visibility(False)
                ui.html(painter.shore(), sanitize=False)
                self._fleet = ui.html(sanitize=False)
            _box("bar").style(f"background: {css_gradient(colour_map)}")
            self._ticks = _box("ticks")

    def show(self, layer: Layer | None, fleet: str) -> None:
        self._fleet.set_content(fleet)
        if layer is None or layer is self._layer:
            return
        self._layer = layer
        self._waiting.set_visibility(False)
        self._image.set_visibility(True)
        self._image.props["src"] = layer.image
        self._ticks.clear()
        with self._ticks:
            for share, text in layer.ticks:
                ui.label(text).style(f"left: {100 * share:.1f}%")


class _RobotCard:
    def __init__(self, index: int, name: str, budget_m: float) -> None:
        self._budget_m = budget_m
        with _box("card robot-card").props(f"data-robot={index}") as self._card:
            with _box("heading"):
                _box("swatch").style(f"background: {robot_colour(index)}")
                ui.label(name).classes("title")
                self._doing = ui.label().classes("doing")
            self._figures = ui.label().classes("figures")

    def show(self, robot: RobotView) -> None:
        self._doing.set_text(str(robot.doing))
        self._card.classes(**{"add" if robot.needs_attention else "remove": "attention"})
        figures = [f"{abs(robot.speed_m_s):.1f} m/s", f"{robot.distance_m:.0f} of {self._budget_m:.0f} m"]
        if robot.battery_v is not None:
            figures.append(f"{robot.battery_v:.1f} V")
        if robot.backlog > 2:
            figures.append(f"{robot.backlog} samples to send")
        self._figures.set_text(" · ".join(figures))


class Page:
    """One for each open browser tab. With no `command` it can only be watched."""

    def __init__(
        self,
        mission: Mission,
        painter: Painter,
        look: Callable[[], View],
        command: Callable[[Command], None] | None,
    ) -> None:
        self._painter, self._look, self._unit = painter, look, mission.sensor.unit
        self._may_control = command is not None
        ui.add_css(files("station.page").joinpath("style.css").read_text(encoding="utf-8"))
        with _box("top"):
            ui.label("fieldfleet").classes("brand")
            self._phase = ui.label().classes("phase")
            self._progress = ui.label().classes("progress")
            with _box("buttons"):
                self._buttons = {
                    choice: ui.button(
                        choice.value,
                        icon=icon,
                        color=colour,
                        on_click=partial(command, choice) if command else None,
                    )
                    for choice, (icon, colour) in _BUTTONS.items()
                }
        for button in self._buttons.values():
            button.props("no-caps unelevated size=17px")
        if command is None:
            ui.html(_UNLOCK, sanitize=False).classes("unlock")
        self._problem = ui.label().classes("problem")
        quantity = mission.sensor.quantity
        with _box("maps"):
            self._maps = (
                _Map("mean", quantity[:1].upper() + quantity[1:], self._unit, painter, painter.MEAN_COLOURS),
                _Map("sd", "Uncertainty, one standard deviation", self._unit, painter, painter.SD_COLOURS),
            )
        with _box("robots"):
            self._cards = [
                _RobotCard(index, name, mission.budget_m) for index, name in enumerate(mission.names)
            ]
        self._footnote = ui.label().classes("footnote")
        self._refresh()
        ui.timer(_REFRESH_S, self._refresh)

    def _refresh(self) -> None:
        view = self._look()
        minutes, seconds = divmod(int(view.elapsed_s), 60)
        self._phase.set_text(view.phase.value.capitalize())
        self._phase.props["data-phase"] = view.phase.name.lower()
        self._progress.set_text(f"{minutes}:{seconds:02d} · {view.samples} samples")
        self._problem.set_text(view.problem)
        self._problem.set_visibility(bool(view.problem))
        for choice, button in self._buttons.items():
            button.set_enabled(self._may_control and view.phase in TRANSITIONS[choice][1])
        fleet = self._painter.fleet(view.robots)
        for panel, layer in zip(
            self._maps, self._painter.layers(view.field_map) or (None, None), strict=True
        ):
            panel.show(layer, fleet)
        for card, robot in zip(self._cards, view.robots, strict=True):
            card.show(robot)
        self._footnote.set_text(self._notes(view))

    def _notes(self, view: View) -> str:
        notes = []
        if view.field_map is not None and (learned := view.field_map.learned):
            noise = float(learned["noise"])
            in_unit = f"{significant(noise, 2)} {self._unit}".rstrip()
            scatter = f"{significant(100.0 * noise, 2)} %" if "transform" in learned else in_unit
            notes.append(
                f"The model: features about {learned['length_m']:.0f} m across, readings good to {scatter}."
            )
        if view.garbage:
            notes.append(f"Unreadable lines and messages dropped: {view.garbage}.")
        if view.refused:
            notes.append(f"Items that a full queue or card could not take: {view.refused}.")
        return " ".join(notes)
