// The red banner, with its flash, its beep and the tab's title; and the amber one.

import { byId, sayLines } from "./dom.js";

const BEEP_EVERY_MS = 2000;
const MOST_NAMED = 8;

/** "Silent for 7 s" is no news after "silent for 6 s". */
const kindOf = (text) => text.replace(/\d+/g, "");

/** Robots with the same trouble share a line. */
function linesOf(alarms) {
  const groups = new Map();
  for (const alarm of alarms) {
    const key = alarm.who ? kindOf(alarm.text) : alarm;
    groups.set(key, [...(groups.get(key) ?? []), alarm]);
  }
  return [...groups.values()].map((group) => {
    const more = group.length > MOST_NAMED ? ` and ${group.length - MOST_NAMED} more` : "";
    const names = group.slice(0, MOST_NAMED).map((alarm) => alarm.who).join(", ");
    return names ? `${names}${more}: ${group[0].text}` : group[0].text;
  });
}

export class Alarms {
  #present = [];
  #silenced = new Set();
  #audio = null;
  #beepedMs = -Infinity;

  constructor() {
    byId("silence").onclick = () => {
      this.#silenced = new Set(this.#present);
      this.#ring();
    };
    // Browsers allow sound only after a touch.
    for (const kind of ["click", "keydown"]) addEventListener(kind, () => (this.#audio ??= new AudioContext()).resume());
  }

  show(alarms) {
    const urgent = alarms.filter((alarm) => alarm.is_urgent);
    const [lines, notices] = [linesOf(urgent), linesOf(alarms.filter((alarm) => !alarm.is_urgent))];
    byId("alarm").hidden = !lines.length;
    byId("notices").hidden = !notices.length;
    sayLines(byId("urgent"), lines);
    sayLines(byId("notices"), notices);
    document.title = lines.length ? `⚠ ${lines[0]}` : "fieldfleet";
    this.#present = urgent.map((alarm) => `${alarm.who} ${kindOf(alarm.text)}`);
    this.#silenced = new Set(this.#present.filter((key) => this.#silenced.has(key)));
    this.#ring();
  }

  #ring() {
    const isRinging = this.#present.some((key) => !this.#silenced.has(key));
    document.body.classList.toggle("ringing", isRinging);
    byId("silence").hidden = !isRinging;
    if (!isRinging || this.#audio?.state !== "running" || performance.now() - this.#beepedMs < BEEP_EVERY_MS) return;
    this.#beepedMs = performance.now();
    const tone = new OscillatorNode(this.#audio, { frequency: 880, type: "triangle" });
    tone.connect(this.#audio.destination);
    tone.start();
    tone.stop(this.#audio.currentTime + 0.25);
  }
}
