// The stages as the user has changed them, with undo.

const MOST_UNDONE = 200;
/** Changes to one argument within this time are undone together. */
const PAUSE_MILLISECONDS = 700;
let count = 0;

export class Draft {
  stages = [];
  saved = [];
  /** The id of the last stage to show, or null for all. */
  until = null;
  past = [];
  #last = {};

  constructor(changed, redraw) {
    Object.assign(this, { changed, redraw });
  }

  /** After a save, the stages keep their ids and so their cards. */
  load({ stages, revision }, keepIds) {
    const ids = keepIds ? this.stages.map((stage) => stage.id) : [];
    this.stages = stages.map((stage, at) => ({ ...structuredClone(stage), id: ids[at] ?? count++ }));
    Object.assign(this, { saved: stages, revision, past: [], until: keepIds ? this.until : null });
    this.#last = {};
    this.changed();
  }

  indexOf = (id) => this.stages.findIndex((stage) => stage.id === id);

  get message() {
    return { revision: this.revision, stages: this.stages.map(({ origin, values }) => ({ origin, values })) };
  }

  get dirty() {
    const text = (stages) => JSON.stringify(stages.map(({ origin, values }) => [origin, Object.entries(values).sort()]));
    return text(this.stages) !== text(this.saved);
  }

  #change(what, apply) {
    const now = performance.now();
    if (!what || what !== this.#last.what || now - this.#last.now > PAUSE_MILLISECONDS) {
      this.past = [...this.past.slice(-MOST_UNDONE), structuredClone(this.stages)];
    }
    this.#last = { what, now };
    apply();
    this.showUntil(this.until);
  }

  showUntil(id) {
    this.until = this.indexOf(id) < 0 ? null : id;
    this.changed();
  }

  /** For one stage, or for a list of them as one change. */
  set(ids, key, text) {
    this.#change(`${ids} ${key}`, () => {
      for (const id of [ids].flat()) {
        const { values } = this.stages[this.indexOf(id)];
        if (text === undefined) delete values[key];
        else values[key] = text;
      }
    });
  }

  /** After the stage in view; else at the end, but before a last map_colour. */
  add(start) {
    const end = this.stages.length - (this.stages.at(-1)?.values.stage === "map_colour");
    const stage = { id: count++, origin: null, values: { ...start }, start };
    this.#change(null, () => {
      this.stages.splice(this.until === null ? end : this.indexOf(this.until) + 1, 0, stage);
      if (this.until !== null) this.until = stage.id;
    });
  }

  remove(id) {
    this.#change(null, () => this.stages.splice(this.indexOf(id), 1));
  }

  move(id, way) {
    const at = this.indexOf(id);
    this.#change(null, () => this.stages.splice(at + way, 0, ...this.stages.splice(at, 1)));
  }

  undo() {
    this.stages = this.past.pop() ?? this.stages;
    this.#last = {};
    this.showUntil(this.until);
  }
}
