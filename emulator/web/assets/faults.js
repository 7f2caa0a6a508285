// A form that injects a fault, and the buttons that clear those in force. Ports and meters each have one.

import { showDone } from "./actions.js";
import { handOnFocus, make } from "./dom.js";

const NUMBERS = { kwh: "kWh", scale: "Scale", amps: "Amps", watts: "Watts" };
const DURATIONS = { duration: "Lasts", after: "After", delay: "Delay", jitter: "Jitter" };
const CHOICES = { state: ["State", "usual", "B", "C"], phase: ["Phase", "all", 1, 2, 3] };

export const isMeterFault = ({ group }) => group === "site meter";

export function filledIn(form, convert) {
  const fields = [...new FormData(form)].filter(([, text]) => text.trim());
  return Object.fromEntries(fields.map(([name, text]) => [name, convert(name, text)]));
}

export class FaultForm {
  #kinds = [];
  #select;
  #settings;

  constructor(form, inject) {
    this.#select = form.querySelector(".fault-kind");
    this.#settings = form.querySelector(".fault-settings");
    this.#select.onchange = () => this.#offerSettings();
    form.onsubmit = async (event) => {
      event.preventDefault();
      const kind = this.#select.value;
      if (await inject({ kind, ...filledIn(form, settingValue) }, form)) showDone(`Injected ${kind}.`);
    };
  }

  setKinds(kinds) {
    if (JSON.stringify(kinds) === JSON.stringify(this.#kinds)) return;
    this.#kinds = kinds;
    const options = (label) => kinds.filter((each) => each.group === label).map((each) => make("option", {}, each.kind));
    const groups = [...new Set(kinds.map((each) => each.group))];
    this.#select.replaceChildren(...groups.map((label) => make("optgroup", { label }, ...options(label))));
    this.#offerSettings();
  }

  #offerSettings() {
    const kind = this.#kinds.find((each) => each.kind === this.#select.value);
    const names = kind ? [...(kind.lasts ? ["duration"] : []), ...kind.settings] : [];
    this.#settings.replaceChildren(...names.map(settingField));
  }
}

// The buttons are made anew only when the faults change, so that a click is never lost to an update.
export function showFaults(box, counts, clear) {
  if (box.dataset.counts === JSON.stringify(counts)) return;
  box.dataset.counts = JSON.stringify(counts);
  const button = ([kind, count]) =>
    make("button", { type: "button", onclick: () => clear(kind) }, `Clear ${kind}${count > 1 ? ` (${count} in force)` : ""}`);
  const showButtons = () => box.replaceChildren(...Object.entries(counts).map(button));
  handOnFocus(showButtons, () => box.closest("fieldset").querySelector(".fault-kind"));
}

function settingField(name) {
  if (name in CHOICES) {
    const [label, unset, ...choices] = CHOICES[name];
    const options = [make("option", { value: "" }, unset), ...choices.map((choice) => make("option", {}, choice))];
    return make("label", {}, label, make("select", { name }, ...options));
  }
  if (name in NUMBERS) return make("label", {}, NUMBERS[name], make("input", { name, type: "number", step: "any", min: 0 }));
  if (name in DURATIONS) return make("label", {}, DURATIONS[name], make("input", { name, placeholder: "e.g. 90s" }));
  return make("label", {}, name[0].toUpperCase() + name.slice(1), make("input", { name }));
}

function settingValue(name, text) {
  if (name === "registers") return text.split(/[\s,]+/).filter(Boolean);
  return name in NUMBERS || name === "phase" ? Number(text) : text;
}
