// A chart for each feeder, of the current on its phases against their limits.

import { $, setAttribute, setText } from "./dom.js";
import { fixed, isOver, isOverloaded } from "./format.js";
import { Trend } from "./trend.js";

const PHASES = 3;

const relation = (phase) => (!isOver(phase) ? "/ " : phase.load < 0 ? "< -" : "> ");

export class Feeders {
  #charts = new Map();
  // There may be hundreds of feeders. All keep their history, but only those in sight are drawn.
  #sight = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) this.#charts.get(target)?.setInSight(isIntersecting);
  });

  forget() {
    this.#sight.disconnect();
    this.#charts.clear();
    $("feeders").replaceChildren();
  }

  // The limits come as L1, L2 and L3 of one feeder after another.
  update(limits, time) {
    $("supply").hidden = !limits.length;
    while (this.#charts.size < limits.length / PHASES) {
      const figure = $("feeder-template").content.firstElementChild.cloneNode(true);
      this.#charts.set(figure, new FeederChart(figure, limits[PHASES * this.#charts.size].name));
      this.#sight.observe($("feeders").appendChild(figure));
    }
    [...this.#charts.values()].forEach((chart, index) => chart.update(limits.slice(PHASES * index, PHASES * (index + 1)), time));
  }
}

class FeederChart {
  #figure;
  #trend = new Trend();
  #phases = [];
  #inSight = false;

  constructor(figure, phaseName) {
    const name = phaseName.slice("feeder ".length, -" L1".length);
    this.#figure = figure;
    setText(figure.querySelector("h3"), name);
    setAttribute(figure.querySelector("svg"), "aria-label", `Recent current on feeder ${name}`);
  }

  setInSight(inSight) {
    this.#inSight = inSight;
    if (inSight) this.#draw();
  }

  update(phases, time) {
    this.#phases = phases;
    this.#trend.add(phases.map(({ load }) => load), time);
    // The style sheet puts overloaded feeders first, and after them those that have been overloaded.
    if (this.#figure.classList.toggle("over", phases.some(isOverloaded))) this.#figure.classList.toggle("was-over", true);
    if (this.#inSight) this.#draw();
  }

  #draw() {
    const limits = this.#phases.map(({ limit }) => limit);
    const range = this.#trend.range(limits);
    this.#figure.classList.toggle("one-limit", new Set(limits).size === 1);
    this.#phases.forEach((phase, index) => {
      const [label, loadPath, limitPath] = this.#figure.querySelectorAll(`.l${index + 1}`);
      setText(label, `L${index + 1} ${fixed(phase.load, 1)} ${relation(phase)}${phase.limit} A`);
      label.classList.toggle("over", isOverloaded(phase));
      setAttribute(loadPath, "d", this.#trend.line(index, range));
      setAttribute(limitPath, "d", this.#trend.level(phase.limit, range));
    });
    setAttribute(this.#figure.querySelector(".zero"), "d", range[0] < 0 ? this.#trend.level(0, range) : "");
  }
}
