// The Plan tab: the buttons round a sketch, and its way to and from the mission's file.

import { post, reason } from "./api.js";
import { NO_ROWS } from "./atlas.js";
import { all, byId, say, tell } from "./dom.js";
import { Sketch } from "./sketch.js";

const CHECK_AFTER_MS = 400;
const MOST_BYTES = 32 << 20;
const HINTS = {
  null: "Drag corners, targets and robots’ homes. Tap one to delete it.",
  area: "Tap the new outline’s corners in order, then Done. It replaces the old one and its islands.",
  island: "Tap the island’s corners in order, then Done.",
  keep_out: "Tap the zone’s corners in order, then Done.",
  targets: "Tap each place that matters, then Done.",
};

const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

function encoded(file) {
  return new Promise((resolve, reject) => {
    const reader = Object.assign(new FileReader(), { onerror: reject });
    reader.onload = () => resolve({ name: file.name, content: reader.result.split(",").at(-1) });
    reader.readAsDataURL(file);
  });
}

export class Plan {
  sketch = null;
  #saved = null; // the scene that the file holds
  #blank = null;
  #checked = "";
  #checking = 0;
  #notes = [];

  constructor(atlas, hasStation, changed) {
    Object.assign(this, { atlas, hasStation, changed });
    for (const button of all("[data-tool]")) {
      button.onclick = () => {
        const tool = this.sketch.tool === button.dataset.tool ? null : button.dataset.tool;
        this.sketch.finish();
        this.sketch.use(tool);
      };
    }
    for (const button of all("[data-part]")) {
      button.onclick = () => {
        Object.assign(byId("upload"), { value: "", onchange: () => this.#load(button.dataset.part) }).click();
      };
    }
    byId("plan-done").onclick = () => this.sketch.finish();
    byId("plan-delete-point").onclick = () => this.sketch.deletePoint();
    byId("plan-delete-shape").onclick = () => this.sketch.deleteShape();
    byId("plan-undo").onclick = () => this.sketch.undo();
    byId("plan-discard").onclick = () => this.#read();
    byId("plan-save").onclick = () => this.#save();
    addEventListener("keydown", (event) => event.key === "Escape" && this.sketch?.use(null));
    addEventListener("beforeunload", (event) => this.#isChanged && event.preventDefault());
    this.#showButtons();
  }

  async enter() {
    if (!this.#isChanged) await this.#read();
  }

  /** What lies under the sketch: the survey if it is at the same place, or else bare ground. */
  backdrop(moment) {
    const { origin } = this.sketch.drawing;
    if (moment && same(moment.scene.drawing.origin, origin)) return moment;
    if (!same(this.#blank?.scene.drawing.origin, origin)) {
      const scene = { ...this.#saved, drawing: { origin, polygon: [], keep_out: [], starts: [] } };
      this.#blank = { scene, field: null, samples: NO_ROWS, tracks: NO_ROWS, robots: [], links: [], targets: [] };
    }
    return this.#blank;
  }

  get #change() {
    return { before: this.#saved.drawing, after: this.sketch.drawing };
  }

  get #isChanged() {
    return Boolean(this.sketch) && !same(this.#saved.drawing, this.sketch.drawing);
  }

  #read() {
    return this.#attempt(async () => this.#begin(await post("/api/plan"), ""));
  }

  #begin(scene, news) {
    clearTimeout(this.#checking);
    [this.#saved, this.#notes, this.#checked] = [scene, [], JSON.stringify(scene.drawing)];
    this.sketch = new Sketch(this.atlas.view, scene, () => this.#edited());
    say(byId("plan-title"), scene.file);
    tell(byId("plan-news"), news);
    this.#edited();
  }

  #edited() {
    this.#showButtons();
    this.changed();
    const drawing = JSON.stringify(this.sketch.drawing);
    if (drawing === this.#checked) return;
    this.#checked = drawing;
    clearTimeout(this.#checking);
    this.#checking = setTimeout(() => this.#check(drawing), CHECK_AFTER_MS);
  }

  async #check(drawing) {
    const fault = await post("/api/plan/check", this.#change).then(() => "", reason);
    if (drawing !== this.#checked || (!fault && byId("plan-form").disabled)) return;
    const verdict = fault || (this.#isChanged ? "This can be saved." : "");
    tell(byId("plan-news"), [...this.#notes, verdict].join("\n").trim(), Boolean(fault));
  }

  #showButtons() {
    const { sketch } = this;
    byId("plan-form").hidden = !sketch;
    if (!sketch) return;
    for (const button of all("[data-tool]")) button.ariaPressed = button.dataset.tool === sketch.tool;
    say(byId("plan-hint"), HINTS[sketch.tool]);
    byId("plan-done").hidden = !sketch.tool;
    byId("plan-delete-point").hidden = !sketch.canDeletePoint;
    byId("plan-delete-shape").hidden = !sketch.canDeleteShape;
    byId("plan-undo").disabled = !sketch.canUndo;
    byId("plan-discard").disabled = !this.#isChanged;
    byId("plan-save").disabled = !this.#isChanged || sketch.corners.length > 0;
  }

  #load(part) {
    const chosen = [...byId("upload").files];
    if (chosen.reduce((bytes, file) => bytes + file.size, 0) > MOST_BYTES) {
      return tell(byId("plan-news"), `That is over ${MOST_BYTES >> 20} MB. Is it the right file?`, true);
    }
    return this.#attempt(async () => {
      const files = await Promise.all(chosen.map(encoded));
      const { drawing, notes } = await post("/api/plan/load", { drawing: this.sketch.drawing, part, files });
      this.#notes = notes;
      tell(byId("plan-news"), notes.join("\n"));
      this.sketch.replace(drawing);
      this.atlas.fit();
    });
  }

  #save() {
    clearTimeout(this.#checking);
    const { before, after } = this.#change;
    const isTargetsAlone = same({ ...before, targets: [] }, { ...after, targets: [] });
    const effect = !this.hasStation || isTargetsAlone ? "" : " The robots do NOT follow it in this run.";
    return this.#attempt(async () => this.#begin(await post("/api/plan/save", this.#change), `Saved.${effect}`));
  }

  async #attempt(work) {
    byId("plan-form").disabled = true;
    try {
      await work();
    } catch (error) {
      tell(byId("plan-news"), reason(error), true);
    }
    byId("plan-form").disabled = false;
  }
}
