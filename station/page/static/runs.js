// The list of runs, and their downloads.

import { post, reason } from "./api.js";
import { byId, html, tell } from "./dom.js";
import { capital } from "./words.js";

const EXPORT_MS = 620000;

export class Runs {
  constructor(replay) {
    this.replay = replay;
    byId("run").onchange = () => this.#attempt("", () => this.#offer());
    byId("download").onclick = () => {
      const file = byId("offer").value;
      this.#attempt(`Making ${file}…`, () => this.#download(byId("run").value, file));
    };
    byId("open-run").onclick = () => this.open(byId("run").value);
  }

  open(run) {
    return this.#attempt("Opening…", () => this.replay(run));
  }

  list() {
    return this.#attempt("", async () => {
      const [chosen, names] = [byId("run").value, await post("/api/runs")];
      byId("run").replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
      await this.#offer();
    });
  }

  async #offer() {
    const offers = await post("/api/runs/offers", { run: byId("run").value });
    const chosen = byId("offer").value;
    byId("offer").replaceChildren(...offers.map(({ label, file_name: file }) => new Option(label, file, false, file === chosen)));
  }

  async #download(run, file_name) {
    const response = await post("/api/runs/download", { run, file_name }, EXPORT_MS);
    const href = URL.createObjectURL(await response.blob());
    html("a", { href, download: `${run}-${file_name}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  async #attempt(meanwhile, work) {
    if (meanwhile) tell(byId("runs-news"), meanwhile);
    try {
      await work();
      tell(byId("runs-news"), "");
    } catch (error) {
      tell(byId("runs-news"), capital(reason(error)), true);
    }
  }
}
