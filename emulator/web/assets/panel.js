// One port: its car, its faults, its registers and its traffic.

import { $, make, setAttribute, setRows, setText } from "./dom.js";
import { LOOKS, current, dayAndTime, energy, fixed, lookOf, power, timeOfDay } from "./format.js";

const NUMBERS = { kwh: "kWh", scale: "Scale", amps: "Amps" };
const DURATIONS = { duration: "Lasts", after: "After", delay: "Delay", jitter: "Jitter" };
const IN_PROCESS = "This port is driven in process. Run with --link modbus to see its registers and traffic.";

export class Panel {
  #path = null;
  #kinds = [];
  #faults = null;

  constructor(act) {
    this.act = act;
    $("unplug").onclick = () => this.#change("unplug", "POST", {});
    $("plug-form").onsubmit = (event) => {
      event.preventDefault();
      const car = filledIn(event.target, (name, text) => Number(text) / (name === "soc" ? 100 : 1));
      this.#change("plug", "POST", car);
    };
    $("fault-kind").onchange = () => this.#offerSettings();
    $("fault-form").onsubmit = (event) => {
      event.preventDefault();
      const settings = filledIn(event.target, (name, text) => (name in NUMBERS ? Number(text) : text));
      this.#change("faults", "POST", { kind: $("fault-kind").value, ...settings });
    };
  }

  setFaultKinds(kinds) {
    if (this.#kinds.length) return;
    this.#kinds = kinds;
    for (const label of new Set(kinds.map((each) => each.group))) {
      const options = kinds.filter((each) => each.group === label).map((each) => make("option", {}, each.kind));
      $("fault-kind").append(make("optgroup", { label }, ...options));
    }
    this.#offerSettings();
  }

  #change(action, method, body) {
    this.act(`${this.#path}/${action}`, method, body);
  }

  #offerSettings() {
    const kind = this.#kinds.find((each) => each.kind === $("fault-kind").value);
    const fields = [...(kind.lasts ? ["duration"] : []), ...kind.settings].map((name) => {
      const type = name in NUMBERS ? { type: "number", step: "any", min: 0 } : { placeholder: "e.g. 90s" };
      return make("label", {}, NUMBERS[name] ?? DURATIONS[name] ?? name, make("input", { name, ...type }));
    });
    $("fault-settings").replaceChildren(...fields);
  }

  update(port) {
    // The buttons act on the port that is on show, which lags a click by a moment.
    this.#path = `ports/${encodeURIComponent(port.port)}`;
    const look = lookOf(port.state, port.reachable);
    setText($("port-name"), `Port ${port.port}`);
    setText($("port-state"), look === "silent" ? LOOKS[look] : `${port.state} · ${LOOKS[look]}`);
    setAttribute($("port-state"), "data-look", look);
    setText($("port-about"), [port.profile, current(port.rating_a), port.address ?? "in process"].join(" · "));
    setText($("port-power"), power(port.power_w));
    setText($("port-limit"), current(port.limit_a));
    setText($("port-session"), energy(port.session_kwh));
    this.#showCar(port.car, port.session_kwh);
    this.#showFaults(port.faults);
    $("real-note").hidden = !port.real;
    $("controls").hidden = port.real;
    $("unplug").hidden = !port.plugged;
    $("plug-form").hidden = port.plugged;
    setRows($("registers"), port.registers.map(registerRow), port.address ? "None read yet." : IN_PROCESS);
    $("wire").hidden = !port.address;
    setText($("wire-title"), `Modbus traffic of port ${port.port}`);
    setRows($("traffic"), port.traffic.map(exchangeRow), `No requests yet. It is at ${port.address}.`);
  }

  #showCar(car, session_kwh) {
    const facts = car && [
      car.vehicle === "unknown" ? "Unknown vehicle" : `Vehicle ${car.vehicle}`,
      `since ${dayAndTime(car.since)}`,
      car.max_kw !== null && `up to ${fixed(car.max_kw, 1)} kW`,
    ];
    setText($("car"), car ? facts.filter(Boolean).join(", ") : "No car");
    $("charge").hidden = !car || (car.soc === null && !car.wanted_kwh);
    if ($("charge").hidden) return;
    $("charge-bar").value = car.soc ?? session_kwh / car.wanted_kwh;
    const progress = [
      car.soc !== null && `${fixed(100 * car.soc)}% full`,
      car.wanted_kwh !== null && `${energy(Math.max(car.wanted_kwh - session_kwh, 0))} to go`,
    ];
    setText($("charge-text"), progress.filter(Boolean).join(", "));
  }

  #showFaults(kinds) {
    if (String(kinds) === this.#faults) return;
    this.#faults = String(kinds);
    const clear = (kind) => () => this.#change(`faults?kind=${kind}`, "DELETE");
    const buttons = kinds.map((kind) => make("button", { type: "button", onclick: clear(kind) }, `Clear ${kind}`));
    $("faults").replaceChildren(...buttons);
  }
}

function filledIn(form, convert) {
  const fields = [...new FormData(form)].filter(([, text]) => text.trim());
  return Object.fromEntries(fields.map(([name, text]) => [name, convert(name, text)]));
}

const registerRow = ({ address, name, value, unit, words }) => {
  const shown = typeof value === "number" ? Number(value.toFixed(4)) : value;
  const hex = words.slice(0, 2).map((word) => word.toString(16).padStart(4, "0"));
  return [
    [address, "tight quiet"],
    [name],
    [value === null ? "n/a" : `${shown} ${unit}`, typeof value === "string" ? "text right" : "number"],
    [hex.join(" ") + (words.length > 2 ? "…" : ""), "tight quiet"],
  ];
};

const exchangeRow = ({ time, write, ok, text }) => [
  [timeOfDay(time), "tight quiet"],
  [text, `text ${write ? "write" : ""} ${ok ? "" : "bad"}`],
];
