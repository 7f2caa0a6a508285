// The ports: cards for a few, tiles for some dozens, and dots for a large station.

import { $, make, setAttribute, setText } from "./dom.js";
import { LOOKS, current, energy, fixed, lookOf, power } from "./format.js";

const LONGEST_NAME_SHOWN = 32;
const MOST_CARDS = 24;
const MOST_TILES = 140;
const MOST_SHOWN = 5000;
const MARKS = { injected: "Fault injected", real: "Real charger" };
const ALWAYS_LISTED = ["free", "connected", "charging"];
const LINES = { large: ["b", "span", "strong", "span"], medium: ["b", "span"], small: [] };

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

// The page calls port 457 "Port 457", so that finds it too.
function soughtNames() {
  const sought = folded($("find").value.trim());
  return [sought, sought.replace(/^port\s*/, "")];
}

// A section for each level and rating, with the indices of its ports.
function groupsOf(ports) {
  const groups = new Map();
  ports.forEach((port, index) => {
    const title = `Level ${port.level} · ${power(port.rating_w)}`;
    if (!groups.has(title)) {
      const box = make("div");
      groups.set(title, { section: make("div", {}, make("h3", {}, title), box), box, indices: [] });
    }
    groups.get(title).indices.push(index);
  });
  return [...groups.values()];
}

export class Grid {
  #ports = [];
  #groups = [];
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
      const exact = this.#ports.findIndex((port) => soughtNames().includes(folded(port.port)));
      const index = exact < 0 ? Math.min(...this.#cells.keys()) : exact;
      if (event.key === "Enter" && index in this.#ports) this.#open(index);
    };
    $("grid").onkeydown = (event) => this.#move(event);
  }

  setPorts(ports) {
    const name = this.#ports[this.#selected]?.port;
    this.#ports = ports;
    this.#latest = null;
    this.#cells.clear();
    this.#groups = groupsOf(ports);
    $("grid").replaceChildren(...this.#groups.map(({ section }) => section));
    const longest = ports.reduce((most, { port }) => Math.max(most, port.length), 0);
    $("grid").style.setProperty("--longest-name", Math.min(longest, LONGEST_NAME_SHOWN));
    $("find").hidden = ports.length <= MOST_CARDS;
    if ($("find").hidden) $("find").value = "";
    this.select(Math.max(ports.findIndex((port) => port.port === name), 0));
  }

  get selected() {
    return this.#ports[this.#selected].port;
  }

  select(index) {
    this.#selected = index;
    this.#markSelection();
    this.onSelect();
  }

  // On a phone the panel is below the grid, and beside a long grid it may have scrolled away.
  #open(index) {
    this.select(index);
    const { top, bottom } = $("port-figures").getBoundingClientRect();
    if (top < 0 || bottom > innerHeight) $("panel").scrollIntoView();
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
      button.hidden = !count && key !== this.#filter && button !== document.activeElement && !ALWAYS_LISTED.includes(key);
      setAttribute(button, "aria-pressed", String(key === this.#filter));
    }
    const sought = soughtNames();
    const named = sought[0] ? all.filter((index) => sought.some((name) => folded(this.#ports[index].port).includes(name))) : all;
    // The port that has the focus stays, whatever its state becomes, until the focus moves on.
    const hasFocus = (index) => this.#cells.get(index) === document.activeElement;
    const matching = named.filter((index) => !this.#filter || this.#has(index, this.#filter) || hasFocus(index));
    const shown = matching.slice(0, MOST_SHOWN);
    if (shown.length !== this.#cells.size || shown.some((index) => !this.#cells.has(index))) this.#arrange(new Set(shown));
    for (const index of shown) this.#paint(index);

    $("grid-note").hidden = shown.length > 0 && shown.length === matching.length;
    const cut = `The first ${fixed(shown.length)} of ${fixed(matching.length)}. Find or filter to see others.`;
    setText($("grid-note"), shown.length ? cut : "No port matches.");
  }

  // Cells that stay are left in place, so that neither the focus nor a click is lost to an update.
  #arrange(shown) {
    this.#size = shown.size <= MOST_CARDS ? "large" : shown.size <= MOST_TILES ? "medium" : "small";
    for (const [index, cell] of this.#cells) {
      if (shown.has(index)) continue;
      cell.remove();
      this.#cells.delete(index);
    }
    for (const { section, box, indices } of this.#groups) {
      let next = box.firstChild;
      for (const index of indices.filter((each) => shown.has(each))) {
        const cell = this.#cells.get(index) ?? box.insertBefore(this.#makeCell(index), next);
        if (cell.children.length !== LINES[this.#size].length) cell.replaceChildren(...LINES[this.#size].map((tag) => make(tag)));
        next = cell.nextSibling;
      }
      box.className = `ports ${this.#size}`;
      section.hidden = !box.firstChild;
    }
    this.#markSelection();
  }

  #makeCell(index) {
    const port = this.#ports[index];
    const cell = make("button", { type: "button", className: port.real ? "port real" : "port", index });
    cell.dataset.port = port.port;
    cell.onclick = () => this.#open(index);
    cell.onpointerenter = () => (cell.title = `${cell.ariaLabel}, ${power(this.#latest.power_w[index])}`);
    this.#cells.set(index, cell);
    return cell;
  }

  // The grid is one stop for the Tab key: at the selected port, or at the first if that is not shown.
  #markSelection() {
    const stop = this.#cells.get(this.#selected) ?? $("grid").querySelector(".port");
    for (const [index, cell] of this.#cells) {
      setAttribute(cell, "tabindex", cell === stop ? "0" : "-1");
      setAttribute(cell, "aria-current", String(index === this.#selected));
    }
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
    if (!next) return;
    next.focus();
    this.select(next.index);
  }
}
