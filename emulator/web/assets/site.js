// The station as a whole: its clock, power, totals, feeders and events.

import { $, make, setAttribute, setRows, setText } from "./dom.js";
import { Feeders } from "./feeders.js";
import { dayAndTime, energy, fixed, fullTime, kilowatts, mass, power, siteIsOverloaded } from "./format.js";
import { Trend } from "./trend.js";

const SPEEDS = [1, 10, 60, 600, 3600];

export class Site {
  #trend = new Trend();
  #feeders = new Feeders();
  #clock = null;

  constructor(act) {
    const setPace = (pace) => act("clock", "POST", pace);
    $("pause").onclick = () => setPace({ paused: !this.#clock.paused });
    $("speed").onchange = () => setPace({ speed: Number($("speed").value) });
  }

  forget() {
    this.#trend = new Trend();
    this.#feeders.forget();
  }

  update(site, events) {
    setText(document.querySelector("title"), `${site.name} · chargeloop`);
    setText($("name"), site.name);
    this.#showPower(site);
    this.#showClock(site.clock);
    setText($("energy"), energy(site.energy_kwh));
    const solarPercent = fixed((100 * site.solar_kwh) / site.energy_kwh || 0);
    setText($("energy-note"), site.solar_w === null ? "since the start" : `${solarPercent}% from the roof`);
    setText($("co2"), mass(site.co2_kg));
    setText($("intensity"), `${site.solar_w === null ? "at" : "grid at"} ${fixed(site.g_per_kwh)} g/kWh`);

    this.#feeders.update(site.limits.filter((limit) => limit.unit === "A"), site.clock.time);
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

  #showPower(site) {
    const { power_w, rating_w } = site;
    // Beside a building or a roof the limit is on the net flow, and is shown with that.
    const isWholeSite = site.building_w === null && site.solar_w === null && site.storage_w === null;
    const limit_w = isWholeSite ? site.limit_w : null;
    const over = limit_w !== null && siteIsOverloaded(site);
    setText($("power-title"), isWholeSite ? "Site power" : "Cars");
    setText($("power"), power(power_w));
    $("power-tile").classList.toggle("over", over);
    const note = limit_w === null ? `of ${kilowatts(rating_w)} installed` : `${over ? "OVER" : "of"} the ${kilowatts(limit_w)} limit`;
    setText($("power-note"), note);

    if (!this.#trend.add([power_w, limit_w], site.clock.time)) return;
    const range = this.#trend.range([limit_w ?? rating_w]);
    setAttribute($("trend-line"), "d", this.#trend.line(0, range));
    setAttribute($("trend-area"), "d", this.#trend.area(0, range));
    setAttribute($("trend-limit"), "d", this.#trend.line(1, range));
  }
}

const eventRow = ({ time, port, kind, detail }) => [
  [dayAndTime(time), "tight quiet"],
  [port === null ? "site" : `port ${port}`, "tight"],
  [kind, "tight"],
  [detail, "text quiet"],
];
