// The building, the roof, the battery and the grid connection, and the form that changes them.

import { $, handOnFocus, setAttribute, setText } from "./dom.js";
import { fixed, siteIsOverloaded, kilowatts, power } from "./format.js";
import { Trend } from "./trend.js";

const SERIES = ["building", "solar", "storage", "cars", "grid", "limit"];

export class Flows {
  #trend = new Trend();

  constructor(act) {
    for (const form of document.querySelectorAll(".hold")) {
      const input = form.querySelector("input");
      const send = async (kw) => {
        if (await act("site", "POST", { [input.name]: kw }, form)) input.value = "";
      };
      form.onsubmit = (event) => {
        event.preventDefault();
        send(Number(input.value));
      };
      form.querySelector(".release").onclick = () => send(null);
    }
  }

  forget() {
    this.#trend = new Trend();
  }

  update(site) {
    const watts = { building: site.building_w, solar: site.solar_w, storage: site.storage_w, cars: site.power_w, grid: site.grid_w, limit: site.limit_w };
    const hasFlows = site.building_w !== null || site.solar_w !== null || site.storage_w !== null;
    $("flows").hidden = !hasFlows && !site.changeable.length;
    $("flows").classList.toggle("limit-only", !hasFlows);
    if ($("flows").hidden) return;
    for (const name of ["building", "solar"]) {
      $(`${name}-flow`).hidden = watts[name] === null;
      setText($(`${name}-power`), power(watts[name]));
    }
    $("storage-flow").hidden = site.storage_w === null;
    setText($("storage-direction"), site.storage_w > 0.5 ? "Battery gives" : site.storage_w < -0.5 ? "Battery takes" : "Battery");
    setText($("storage-power"), power(Math.abs(site.storage_w)));
    setText($("storage-soc"), site.storage_soc === null ? "" : `${fixed(100 * site.storage_soc)}% full`);
    $("limit-flow").hidden = site.limit_w === null && !site.changeable.includes("limit_kw");
    setText($("limit-power"), site.limit_w === null ? "None now" : power(site.limit_w));
    setText($("grid-power"), power(site.grid_w && Math.abs(site.grid_w)));
    setText($("grid-direction"), site.grid_w < -0.5 ? "Grid export" : "Grid import");
    const over = siteIsOverloaded(site);
    $("grid-flow").classList.toggle("over", over);
    setText($("net-note"), over ? `OVER the ${kilowatts(site.limit_w)} limit` : `cars + building − roof${site.storage_w === null ? "" : " − battery"}`);

    for (const form of document.querySelectorAll(".hold")) {
      const key = form.querySelector("input").name;
      form.hidden = !site.changeable.includes(key);
      handOnFocus(() => (form.querySelector(".release").hidden = !(key in site.held)), () => form.querySelector("input"));
    }
    if (hasFlows && this.#trend.add(SERIES.map((name) => watts[name]), site.clock.time)) this.#draw();
  }

  #draw() {
    const range = this.#trend.range();
    SERIES.forEach((name, index) => setAttribute($("flow-trend").querySelector(`.${name}`), "d", this.#trend.line(index, range)));
    setAttribute($("flow-trend").querySelector(".zero"), "d", this.#trend.level(0, range));
  }
}
