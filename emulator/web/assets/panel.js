// One port: its car, its faults, its registers and its traffic.

import { $, handOnFocus, setAttribute, setRows, setText } from "./dom.js";
import { FaultForm, filledIn, isMeterFault, showFaults } from "./faults.js";
import { LOOKS, current, dayAndTime, energy, fixed, lookOf, power, timeOfDay } from "./format.js";

const IN_PROCESS = "This port is driven in process. Run with --link modbus to see its registers and traffic.";

export class Panel {
  #path = null;
  #faultForm = new FaultForm($("fault-form"), (fault, form) => this.#change("faults", "POST", fault, form));

  constructor(act) {
    this.act = act;
    $("unplug").onclick = () => this.#change("unplug", "POST", {});
    $("plug-form").onsubmit = (event) => {
      event.preventDefault();
      const car = filledIn(event.target, (name, text) => Number(text) / (name === "soc" ? 100 : 1));
      this.#change("plug", "POST", car, event.target);
    };
  }

  setFaultKinds(kinds) {
    this.#faultForm.setKinds(kinds.filter((kind) => !isMeterFault(kind)));
  }

  #change(action, method, body, form) {
    return this.act(`${this.#path}/${action}`, method, body, form);
  }

  update(port) {
    // The buttons act on the port that is on show, which lags a click by a moment.
    this.#path = `ports/${encodeURIComponent(port.port)}`;
    const look = lookOf(port.state, port.reachable);
    setText($("port-name"), `Port ${port.port}`);
    setText($("port-state"), look === "silent" ? LOOKS[look] : `${port.state} · ${LOOKS[look]}`);
    setAttribute($("port-state"), "data-look", look);
    // A real OCPP charger has neither a profile nor registers.
    const isRealOcpp = port.real && port.address.startsWith("OCPP ");
    const about = [!isRealOcpp && port.profile, current(port.rating_a), port.address ?? "in process"];
    setText($("port-about"), about.filter(Boolean).join(" · "));
    $("device-title").hidden = $("registers").hidden = isRealOcpp;
    setText($("port-power"), power(port.power_w));
    setText($("port-limit"), current(port.limit_a));
    setText($("port-session"), energy(port.session_kwh));
    this.#showCar(port.car, port.session_kwh);
    showFaults($("faults"), port.fault_counts, (kind) => this.#change(`faults?kind=${kind}`, "DELETE"));
    $("real-note").hidden = !port.real;
    $("controls").hidden = port.real;
    const offerAction = () => {
      $("unplug").hidden = !port.plugged;
      $("plug-form").hidden = port.plugged;
    };
    handOnFocus(offerAction, () => (port.plugged ? $("unplug") : $("plug-form").querySelector("button")));
    const rows = port.charge_point ? Object.entries(port.charge_point).map(factRow) : port.registers.map(registerRow);
    setText($("device-title"), port.charge_point ? "Charge point" : "Registers");
    setRows($("registers"), rows, port.address ? "None read yet." : IN_PROCESS);
    $("wire").hidden = !port.address;
    setText($("wire-title"), `Traffic of port ${port.port}`);
    setRows($("traffic"), port.traffic.map(exchangeRow), `No requests yet. It is at ${port.address}.`);
  }

  #showCar(car, session_kwh) {
    const facts = car && [
      car.vehicle === "unknown" ? "Unknown vehicle" : `Vehicle ${car.vehicle}`,
      `since ${dayAndTime(car.since)}`,
      car.phases !== null && (car.capacity_kwh === null ? "no battery size given" : `${Number(car.capacity_kwh.toFixed(1))} kWh battery`),
      car.phases !== null && (car.phases === 1 ? "1 phase" : `up to ${car.phases} phases`),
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

const factRow = ([name, value]) => [[`${name}: ${value}`, "text"]];

const exchangeRow = ({ time, write, ok, text }) => [
  [timeOfDay(time), "tight quiet"],
  [text, `text ${write ? "write" : ""} ${ok ? "" : "bad"}`],
];
