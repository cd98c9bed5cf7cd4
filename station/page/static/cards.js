// A card for each robot. They keep their order, so that no button moves away under a finger.

import { byId, html, say, tell } from "./dom.js";
import { robotColour } from "./shapes.js";
import { count, distance, duration } from "./words.js";

const FLEET = "with the fleet";
const LARGE_BACKLOG = 50;
const SHORT_FIXES = { "": "yes", standalone: "GPS", differential: "DGPS", "rtk float": "Float", "rtk fixed": "RTK" };

// Each gives the words, and whether they are bad news.
const FIGURES = {
  Battery: ({ battery_v: volts }, { empty_v }) => (volts === null ? ["–"] : [`${volts.toFixed(1)} V`, volts <= empty_v]),
  Fix: ({ is_linked, has_fix, fix, satellites }) =>
    !is_linked ? ["–"] : has_fix ? [(SHORT_FIXES[fix] ?? fix) + (satellites ? ` ${satellites}` : "")] : ["none", true],
  Heard: ({ silent_s: ageS, is_linked }) =>
    ageS === null ? ["never", true] : [`${ageS < 1 ? "< 1 s" : duration(ageS)}`, !is_linked],
  Backlog: ({ backlog }) => (backlog === null ? ["–"] : [count(backlog), backlog >= LARGE_BACKLOG]),
  Speed: (robot) => [robot.is_linked && robot.speed_m_s !== null ? `${robot.speed_m_s.toFixed(1)} m/s` : "–"],
  Driven: (robot) => [distance(robot.distance_m)],
};

class Card {
  #doing = html("div", { class: "doing" });
  #figures = Object.keys(FIGURES).map((title) => [title, html("dd", { "data-figure": title })]);
  #buttons = [html("button"), html("button")];

  constructor(name, place, commands) {
    Object.assign(this, { name, commands });
    const swatch = html("span", { class: "swatch" });
    swatch.style.background = robotColour(place);
    this.element = html(
      "section",
      { class: "card robot-card", "data-robot": place },
      html("div", { class: "heading" }, swatch, html("h2", {}, name), this.#doing, ...this.#buttons),
      html("dl", {}, ...this.#figures.map(([title, value]) => html("div", {}, html("dt", {}, title), value))),
    );
  }

  show(robot, scene, phase, mayControl) {
    this.element.classList.toggle("attention", robot.needs_attention);
    this.element.classList.toggle("apart", robot.duty !== FLEET);
    say(this.#doing, robot.doing);
    for (const [title, value] of this.#figures) tell(value, ...FIGURES[title](robot, scene));
    this.#offers(robot, phase).forEach(({ verb, isPrimary, isOffered, act }, index) => {
      const button = this.#buttons[index];
      say(button, verb);
      button.ariaLabel = `${verb} ${this.name}`;
      button.classList.toggle("primary", isPrimary);
      button.disabled = !mayControl || !isOffered;
      button.onclick = act;
    });
  }

  /** What its two buttons do. On the way in to a dock, they are the dock's. */
  #offers(robot, phase) {
    const { name, commands } = this;
    const isAtWork = !robot.is_done && (robot.stage === "ashore" || ["surveying", "returning home"].includes(phase));
    const [pause, recall] = [["Pause", "paused"], ["Recall", "recalled"]].map(([verb, duty]) => {
      const isOn = robot.duty === duty;
      const act = () => commands.direct(name, isOn ? FLEET : duty);
      return { verb: isOn ? "Resume" : verb, isPrimary: isOn, isOffered: isOn || isAtWork, act };
    });
    const atDock = (verb, isOffered, isPrimary) => ({ verb, isOffered, isPrimary, act: () => commands.dock(verb.toLowerCase(), name) });
    const mayCall = robot.may_be_called;
    if (robot.stage === "waiting") return [recall.isPrimary ? recall : pause, atDock("Call in", mayCall, mayCall)];
    if (robot.stage === "landed") return [atDock("Call in", mayCall, false), atDock("Lifted out", true, true)];
    return [pause, recall];
  }
}

export class Cards {
  #scene = null;
  #cards = [];
  #callNext = html("button", { id: "call-next" }, "Call in next");

  constructor(commands) {
    this.commands = commands;
    this.#callNext.onclick = () => commands.dock("call in");
  }

  /** `staleS` is the age of the report itself, once the station is lost. */
  show(scene, report, mayControl, staleS) {
    if (scene !== this.#scene) {
      this.#scene = scene;
      this.#cards = scene.names.map((name, place) => new Card(name, place, this.commands));
      byId("robots").replaceChildren(...(scene.dock ? [this.#callNext] : []), ...this.#cards.map((card) => card.element));
    }
    const isAnyWaiting = report.robots.some((robot) => robot.may_be_called && robot.stage === "waiting");
    this.#callNext.disabled = !mayControl || !isAnyWaiting;
    this.#callNext.classList.toggle("primary", isAnyWaiting);
    const aged = (robot) => ({ ...robot, silent_s: robot.silent_s === null ? null : robot.silent_s + staleS });
    this.#cards.forEach((card, place) => card.show(aged(report.robots[place]), scene, report.phase, mayControl));
  }
}
