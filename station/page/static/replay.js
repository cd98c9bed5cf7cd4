// A stored run, and the slider that goes through it sample by sample.

import { COLUMNS, get, post, reason, ROBOT, TIME, Trail, X, Y } from "./api.js";
import { byId, say, sleep } from "./dom.js";
import { showReplayedProgress } from "./progress.js";
import { clock, count } from "./words.js";

const [PLAY_MS, TICK_MS] = [20000, 80];
const MOST_EVENTS = 30;

export class Replay {
  #frames = []; // { time_s, samples, sd, field }
  #problem = "";
  #isOpen = true;
  #player = 0;

  static async open(run, changed) {
    const path = `/api/playback/${await post("/api/runs/open", { run })}`;
    const [samples, tracks] = [new Trail(`${path}/samples`), new Trail(`${path}/tracks`)];
    const [facts] = await Promise.all([get(path), samples.fetchNews(), tracks.fetchNews()]);
    return new Replay({ path, facts, samples, tracks, changed });
  }

  constructor(parts) {
    Object.assign(this, parts);
    this.firstS = this.samples.table[TIME] ?? 0;
    const slider = Object.assign(byId("moment"), { min: 0, max: this.samples.count, oninput: this.changed });
    slider.value = slider.max;
    byId("play").onclick = () => this.#play(!this.#player);
    this.#play(false);
    this.#fetchFrames();
  }

  close() {
    this.#isOpen = false;
    clearInterval(this.#player);
  }

  /** Fills the slider's words and the progress card, and returns the moment for the map. */
  show() {
    const { scene, name, is_rehearsal, started_unix_s, events } = this.facts;
    const taken = byId("moment").valueAsNumber;
    const timeS = taken ? this.samples.table[(taken - 1) * COLUMNS + TIME] : this.firstS;
    const frame = this.#frames.findLast((one) => one.samples <= taken);
    const point = (one) => [one.time_s - this.firstS, one.sd];
    const lastS = this.samples.table[(this.samples.count - 1) * COLUMNS + TIME] ?? 0;
    const points = this.#frames.filter((one) => one.field).map(point);
    const past = events.filter(([atS]) => atS <= timeS || taken === this.samples.count);
    const told = past.slice(-MOST_EVENTS).map(([atS, text]) => [clock(atS - this.firstS), text]).reverse();
    showReplayedProgress(scene, frame?.field, points, lastS - this.firstS, frame?.field && point(frame), told);
    say(byId("moment-text"), `${clock(timeS - this.firstS)} · ${count(taken)} samples`);
    const date = started_unix_s && !is_rehearsal ? `, ${new Date(1000 * (started_unix_s + timeS)).toLocaleString()}` : "";
    const making = this.#frames.length < this.facts.frames ? ` Making its maps: ${this.#frames.length} of ${this.facts.frames}.` : "";
    this.notice = `Replay of ${name}${is_rehearsal ? ", a rehearsal" : date}. ${this.#problem || making.trim()}`.trim();
    return {
      scene,
      field: frame?.field ?? null,
      samples: this.samples.upTo(taken),
      tracks: this.tracks.upTo(taken && this.#trackPointsBy(timeS)),
      robots: this.#robotsAfter(taken),
      links: [],
      targets: scene.drawing.targets,
    };
  }

  #trackPointsBy(timeS) {
    let rows = this.tracks.count;
    while (rows && this.tracks.table[(rows - 1) * COLUMNS + TIME] > timeS) rows--;
    return rows;
  }

  /** Each is where it took its last sample. */
  #robotsAfter(taken) {
    const { table } = this.samples;
    const robots = this.facts.scene.names.map(() => ({ position: null }));
    for (let row = (taken - 1) * COLUMNS, unplaced = robots.length; row >= 0 && unplaced; row -= COLUMNS) {
      const robot = robots[table[row + ROBOT]];
      if (!robot.position) unplaced--;
      robot.position ??= [table[row + X], table[row + Y]];
    }
    return robots;
  }

  #play(isOn) {
    const slider = byId("moment");
    clearInterval(this.#player);
    if (isOn && slider.value === slider.max) slider.value = 0;
    const step = () => {
      slider.valueAsNumber += Math.ceil((this.samples.count * TICK_MS) / PLAY_MS);
      if (slider.value === slider.max) this.#play(false);
      this.changed();
    };
    this.#player = isOn ? setInterval(step, TICK_MS) : 0;
    say(byId("play"), isOn ? "Freeze" : "Play");
  }

  async #fetchFrames() {
    try {
      do {
        const { frames, problem } = await get(`${this.path}/frames`);
        this.#problem = problem;
        for (const frame of frames.slice(this.#frames.length)) {
          this.#frames.push({ ...frame, field: await get(`${this.path}/map/${this.#frames.length}`) });
        }
        this.changed();
        await sleep(400);
      } while (this.#isOpen && !this.#problem && this.#frames.length < this.facts.frames);
    } catch (error) {
      this.#problem = `Its maps are incomplete: ${reason(error)}`;
      this.changed();
    }
  }
}
