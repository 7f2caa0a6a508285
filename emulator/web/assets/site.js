// The station as a whole: its clock, power, totals, broadcast, feeders and events.

import { $, make, setAttribute, setRows, setText } from "./dom.js";
import { dayAndTime, energy, fixed, fullTime, mass, power } from "./format.js";

const SPEEDS = [1, 10, 60, 600, 3600];
const [WIDTH, HEIGHT] = [240, 60];
const [FEWEST_POINTS, MOST_POINTS] = [20, 240];

export class Site {
  #trend = [];
  #nextPointMs = 0;
  #clock = null;

  constructor(act) {
    const setPace = (pace) => act("clock", "POST", pace);
    $("pause").onclick = () => setPace({ paused: !this.#clock.paused });
    $("speed").onchange = () => setPace({ speed: Number($("speed").value) });
  }

  forget() {
    this.#trend = [];
    this.#nextPointMs = 0;
  }

  update(site, events) {
    setText(document.querySelector("title"), `${site.name} · chargeloop`);
    setText($("name"), site.name);
    this.#showPower(site);
    this.#showClock(site.clock);
    setText($("energy"), energy(site.energy_kwh));
    setText($("co2"), mass(site.co2_kg));
    setText($("intensity"), `at ${fixed(site.g_per_kwh)} g/kWh`);

    $("broadcast").hidden = !site.broadcast.length;
    setText($("period"), site.broadcast.length ? `period ${site.broadcast[0].period}` : "");
    setRows($("levels"), site.broadcast.map(levelRow));
    const feeders = site.limits.filter((limit) => limit.unit === "A");
    $("supply").hidden = !feeders.length;
    setRows($("feeders"), feeders.map(feederRow));
    setRows($("events"), events.map(eventRow), "Nothing yet. Faults, alarms and corrections appear here.");
  }

  #showClock(clock) {
    if (clock.speed !== this.#clock?.speed) {
      const speeds = [...new Set([...SPEEDS, clock.speed])].sort((a, b) => a - b);
      $("speed").replaceChildren(...speeds.map((value) => make("option", { value }, `${value}×`)));
      $("speed").value = clock.speed;
    }
    this.#clock = clock;
    setText($("time"), fullTime(clock.time));
    $("pace").hidden = !clock.adjustable;
    $("fixed-pace").hidden = clock.adjustable;
    setText($("pause"), clock.paused ? "Resume" : "Pause");
    setText($("lag"), clock.lag_ms < 1000 ? `${fixed(clock.lag_ms)} ms` : `${fixed(clock.lag_ms / 1000, 1)} s`);
    setText($("pace-note"), clock.paused ? "paused" : clock.speed === 1 ? "in real time" : `at ${clock.speed}×`);
  }

  #showPower({ power_w, limit_w, rating_w }) {
    const over = limit_w !== null && power_w > limit_w * 1.000001;
    setText($("power"), power(power_w));
    $("power-tile").classList.toggle("over", over);
    const kw = (watts) => `${Number((watts / 1000).toFixed(1)).toLocaleString("en")} kW`;
    const note = limit_w === null ? `of ${kw(rating_w)} installed` : `${over ? "OVER" : "of"} the ${kw(limit_w)} limit`;
    setText($("power-note"), note);

    // A click brings an extra update, which must not stretch the chart.
    if (performance.now() < this.#nextPointMs) return;
    this.#nextPointMs = performance.now() + 400;
    this.#trend = [...this.#trend.slice(1 - MOST_POINTS), power_w];
    const top_w = 1.08 * Math.max(limit_w ?? rating_w, ...this.#trend);
    const y = (watts) => (HEIGHT * (1 - watts / top_w)).toFixed(1);
    const step = WIDTH / Math.max(this.#trend.length, FEWEST_POINTS);
    const left = WIDTH - step * this.#trend.length;
    const steps = this.#trend.map((watts) => `V${y(watts)}h${step}`).join("");
    setAttribute($("trend-line"), "d", `M${left} ${y(this.#trend[0])}${steps}`);
    setAttribute($("trend-area"), "d", `M${left} ${HEIGHT}${steps}V${HEIGHT}z`);
    setAttribute($("trend-limit"), "d", limit_w === null ? "" : `M0 ${y(limit_w)}H${WIDTH}`);
  }
}

const levelRow = ({ level, signal, requests, grants }) => [
  [level],
  [signal === null ? "none" : signal.toPrecision(4), "number"],
  [fixed(requests), "number"],
  [fixed(grants), "number"],
];

const feederRow = ({ name, load, limit }) => {
  const over = load > limit * 1.000001;
  return [
    [name.replace(/^feeder /, ""), "text"],
    [`${fixed(load, 1)} A`, over ? "number bad" : "number"],
    [`${over ? "OVER" : "of"} ${limit} A`, over ? "tight bad" : "tight quiet"],
  ];
};

const eventRow = ({ time, port, kind, detail }) => [
  [dayAndTime(time), "tight quiet"],
  [port === null ? "site" : `port ${port}`, "tight"],
  [kind, "tight"],
  [detail, "text quiet"],
];
