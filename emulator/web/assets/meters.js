// The site's meters: what each shows beside the truth, and their faults.

import { $, make, setText } from "./dom.js";
import { FaultForm, isMeterFault, showFaults } from "./faults.js";
import { energy, fixed, power } from "./format.js";

// A meter that differs from the truth by less than this many watts agrees with it.
const AGREES_W = 5;

export class Meters {
  #act;
  #names = "";
  #faultForm = new FaultForm($("meter-fault-form"), (fault, form) => this.#act(faultsOf($("faulty-meter").value), "POST", fault, form));

  constructor(act) {
    this.#act = act;
  }

  setFaultKinds(kinds) {
    this.#faultForm.setKinds(kinds.filter(isMeterFault));
  }

  update(meters) {
    $("meters").hidden = !meters.length;
    const names = JSON.stringify(meters.map(({ name, real }) => [name, real]));
    if (names !== this.#names) this.#build(meters);
    this.#names = names;
    meters.forEach((meter, index) => this.#show(meter, $("meter-list").children[index]));
  }

  #build(meters) {
    const emulated = meters.filter((meter) => !meter.real);
    $("meter-list").replaceChildren(...meters.map(() => $("meter-template").content.firstElementChild.cloneNode(true)));
    $("faulty-meter").replaceChildren(...emulated.map(({ name }) => make("option", { value: name }, name)));
    $("meter-fault-form").hidden = !emulated.length;
  }

  #show(meter, item) {
    const part = (name) => item.querySelector(`.${name}`);
    const silent = meter.power_w === null;
    const differs = meter.true_power_w !== null && (silent || Math.abs(meter.power_w - meter.true_power_w) > AGREES_W);
    const notes = [differs && `truly ${power(meter.true_power_w)}`, meter.problem];
    item.classList.toggle("troubled", meter.faults.length > 0 || meter.problem !== null);
    setText(part("name"), meter.name);
    setText(part("shows"), silent ? "No reading" : power(meter.power_w));
    setText(part("about"), [`measures ${meter.measures}`, meter.real && "real", meter.profile, meter.address ?? "in process"].filter(Boolean).join(" · "));
    setText(part("values"), silent ? "" : `${meter.current_a.map((amps) => fixed(amps, 1)).join(" / ")} A · ${counters(meter)}`);
    setText(part("problem"), notes.filter(Boolean).join("; "));
    showFaults(part("faults"), meter.fault_counts, (kind) => this.#act(`${faultsOf(meter.name)}?kind=${kind}`, "DELETE"));
  }
}

const faultsOf = (name) => `meters/${encodeURIComponent(name)}/faults`;

function counters({ measures, import_kwh, export_kwh }) {
  const [counted, back] = [import_kwh, export_kwh].map((kwh) => (kwh === null ? "n/a" : energy(kwh)));
  if (measures === "storage") return `${counted} given, ${back} taken`;
  return measures === "solar" ? `${counted} generated` : `${counted} in, ${back} out`;
}
