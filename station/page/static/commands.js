// The header: what the fleet is doing, and the operator's commands.

import { postSoon, reason, Refusal } from "./api.js";
import { all, byId, say, sleep } from "./dom.js";
import { capital, clock, count } from "./words.js";

const FAILURE_SHOWN_MS = 10000;

export class Commands {
  mayControl = false;
  #isStopping = false;
  #isStopLate = false;
  #failure = { text: "", atMs: -Infinity };

  constructor(changed) {
    this.changed = changed;
    byId("commands").hidden = byId("phase").hidden = false;
    for (const button of all("[data-command]")) {
      const { command } = button.dataset;
      button.onclick = () => (command === "Stop" ? this.#stop() : this.#send("/api/command", command, command));
    }
    // Whatever has the focus. Else the space bar would press the last button again, and that may be Start.
    for (const kind of ["keydown", "keyup"]) {
      const listener = (event) => {
        if (event.key !== " " || !this.mayControl) return;
        event.preventDefault();
        if (kind === "keydown" && !event.repeat) this.#stop();
      };
      addEventListener(kind, listener, { capture: true });
    }
  }

  /** Commands that have not got through. */
  get alarms() {
    const alarms = this.#isStopLate ? ["Stop has NOT reached the station. The page keeps trying."] : [];
    return performance.now() - this.#failure.atMs < FAILURE_SHOWN_MS ? [...alarms, this.#failure.text] : alarms;
  }

  direct(robot, duty) {
    this.#send("/api/direct", { robot, duty }, `The command to ${robot}`);
  }

  /** With no robot named, it is for the next in line. */
  dock(action, robot = "") {
    this.#send("/api/dock", { action, robot }, `${capital(action)} ${robot}`.trim());
  }

  show(report, isLost) {
    const phase = isLost ? "no contact" : report.phase;
    byId("phase").dataset.phase = phase;
    say(byId("phase"), capital(phase));
    say(byId("clock"), `${clock(report.elapsed_s)} · ${count(report.samples)} samples`);
    for (const button of all("[data-command]")) {
      const { command } = button.dataset;
      button.disabled = !this.mayControl || (command !== "Stop" && (isLost || !report.commands.includes(command)));
    }
  }

  /** Once only: a late Start would move robots that somebody has gone to fetch. */
  async #send(path, body, name) {
    try {
      await postSoon(path, body);
    } catch (error) {
      this.#fail(name, error);
    }
  }

  async #stop() {
    if (this.#isStopping) return;
    this.#isStopping = true;
    while (this.#isStopping) {
      try {
        await postSoon("/api/command", "Stop");
        this.#isStopping = false;
      } catch (error) {
        this.#isStopping = !(error instanceof Refusal);
        if (!this.#isStopping) this.#fail("Stop", error);
      }
      this.#isStopLate = this.#isStopping;
      this.changed();
      if (this.#isStopping) await sleep(500);
    }
  }

  #fail(name, error) {
    this.#failure = { text: `${name} was not confirmed: ${reason(error)}`, atMs: performance.now() };
    this.changed();
  }
}
