// The ports: cards for a few, tiles for some dozens, and dots for a large station.

import { $, make, setAttribute, setText } from "./dom.js";
import { LOOKS, current, energy, fixed, lookOf, power } from "./format.js";

const LONGEST_NAME_SHOWN = 32;
const MOST_CARDS = 24;
const MOST_TILES = 140;
const MOST_SHOWN = 5000;
const MARKS = { injected: "Fault injected", real: "Real charger" };

export class Grid {
  #ports = [];
  #cells = new Map();
  #keys = new Map();
  #latest = null;
  #filter = null;
  #size = "large";
  #selected = 0;

  constructor(onSelect) {
    this.onSelect = onSelect;
    for (const [key, label] of Object.entries({ ...LOOKS, ...MARKS })) {
      const swatch = make("span", { className: `swatch ${key in MARKS ? key : ""}` });
      swatch.dataset.look = key in LOOKS ? key : "free";
      const button = make("button", { type: "button", title: "Show only these" }, swatch, label, " ", make("b"));
      button.onclick = () => {
        this.#filter = this.#filter === key ? null : key;
        this.#draw();
      };
      this.#keys.set(key, button);
      $("legend").append(button);
    }
    $("find").oninput = () => this.#draw();
    $("find").onkeydown = (event) => {
      const exact = this.#ports.findIndex((port) => port.port === $("find").value.trim());
      const index = exact < 0 ? this.#cells.keys().next().value : exact;
      if (event.key === "Enter" && index !== undefined) this.select(index);
    };
    $("grid").onkeydown = (event) => this.#move(event);
  }

  setPorts(ports) {
    const name = this.#ports[this.#selected]?.port;
    this.#ports = ports;
    this.#latest = null;
    this.#cells.clear();
    $("grid").replaceChildren();
    const longest = ports.reduce((most, { port }) => Math.max(most, port.length), 0);
    $("grid").style.setProperty("--longest-name", Math.min(longest, LONGEST_NAME_SHOWN));
    $("find").hidden = ports.length <= MOST_CARDS;
    this.select(Math.max(ports.findIndex((port) => port.port === name), 0));
  }

  get selected() {
    return this.#ports[this.#selected].port;
  }

  select(index) {
    const earlier = this.#selected;
    this.#selected = index;
    for (const each of [earlier, index]) this.#markSelection(each);
    this.onSelect();
  }

  update(columns) {
    const silent = new Set(columns.unreachable);
    const looks = [...columns.state].map((state, index) => lookOf(state, !silent.has(index)));
    this.#latest = { ...columns, looks, injected: new Set(columns.with_faults) };
    this.#draw();
  }

  #has(index, key) {
    if (key === "real") return this.#ports[index].real;
    return key === "injected" ? this.#latest.injected.has(index) : this.#latest.looks[index] === key;
  }

  #draw() {
    if (!this.#latest) return;
    const all = [...this.#ports.keys()];
    for (const [key, button] of this.#keys) {
      const count = all.filter((index) => this.#has(index, key)).length;
      setText(button.lastChild, fixed(count));
      button.hidden = !count && key !== this.#filter && !["free", "connected", "charging"].includes(key);
      setAttribute(button, "aria-pressed", String(key === this.#filter));
    }
    const sought = $("find").value.trim().toLowerCase();
    const named = all.filter((index) => this.#ports[index].port.toLowerCase().includes(sought));
    const matching = named.filter((index) => !this.#filter || this.#has(index, this.#filter));
    const shown = matching.slice(0, MOST_SHOWN);
    if (shown.length !== this.#cells.size || shown.some((index) => !this.#cells.has(index))) this.#build(shown);
    for (const index of shown) this.#paint(index);

    $("grid-note").hidden = shown.length > 0 && shown.length === matching.length;
    const cut = `The first ${fixed(shown.length)} of ${fixed(matching.length)}. Find or filter to see others.`;
    setText($("grid-note"), shown.length ? cut : "No port matches.");
  }

  #build(shown) {
    this.#size = shown.length <= MOST_CARDS ? "large" : shown.length <= MOST_TILES ? "medium" : "small";
    this.#cells.clear();
    const groups = new Map();
    for (const index of shown) {
      const port = this.#ports[index];
      const title = `Level ${port.level} · ${power(port.rating_w)}`;
      if (!groups.has(title)) groups.set(title, make("div", { className: `ports ${this.#size}` }));
      const lines = { large: ["b", "span", "strong", "span"], medium: ["b", "span"], small: [] }[this.#size];
      const cell = make("button", { type: "button", className: "port" }, ...lines.map((tag) => make(tag)));
      cell.dataset.port = port.port;
      cell.classList.toggle("real", port.real);
      cell.onclick = () => this.select(index);
      cell.onpointerenter = () => (cell.title = `${cell.ariaLabel}, ${power(this.#latest.power_w[index])}`);
      groups.get(title).append(cell);
      this.#cells.set(index, cell);
      this.#markSelection(index);
    }
    if (shown.length && !this.#cells.has(this.#selected)) this.#cells.get(shown[0]).tabIndex = 0;
    const parts = [...groups].flatMap(([title, group]) => [make("h3", {}, title), group]);
    $("grid").replaceChildren(...parts);
  }

  #markSelection(index) {
    const cell = this.#cells.get(index);
    if (!cell) return;
    cell.tabIndex = index === this.#selected ? 0 : -1;
    cell.setAttribute("aria-current", index === this.#selected);
  }

  #paint(index) {
    const [cell, port, latest] = [this.#cells.get(index), this.#ports[index], this.#latest];
    const look = latest.looks[index];
    const injected = latest.injected.has(index);
    if (this.#size === "small" && cell.painted === look + injected) return;
    cell.painted = look + injected;
    const status = LOOKS[look] + (port.real ? " · real" : "");
    setAttribute(cell, "data-look", look);
    setAttribute(cell, "aria-label", `Port ${port.port}: ${status}${injected ? " · fault injected" : ""}`);
    cell.classList.toggle("injected", injected);
    if (this.#size === "small") return;
    const kw = power(latest.power_w[index]);
    const figures = `Limit ${current(latest.limit_a[index])} · ${energy(latest.session_kwh[index]).replace(" ", "\u00a0")}`;
    const title = /^\d+$/.test(port.port) ? `Port ${port.port}` : port.port;
    const lines = this.#size === "large" ? [title, status, kw, figures] : [port.port, look === "charging" ? kw : LOOKS[look]];
    lines.forEach((line, row) => setText(cell.children[row], line));
  }

  #move(event) {
    const across = getComputedStyle(event.target.parentElement).gridTemplateColumns.split(" ").length;
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -across, ArrowDown: across }[event.key];
    if (!step) return;
    event.preventDefault();
    const cells = [...$("grid").querySelectorAll(".port")];
    const next = cells[cells.indexOf(event.target) + step];
    next?.focus();
    next?.click();
  }
}
