// A fleet's rounds: what the control unit broadcasts, and how the cars answer.

import { $, setAttribute, setText } from "./dom.js";
import { fixed } from "./format.js";
import { Trend } from "./trend.js";

const PRICE_UNIT = "in the cars' own cost per share of periods, not in money";
// For each policy, the signal's name, its unit and its meaning.
const SIGNALS = {
  paper: ["Signal Ω", "", `Ω is a marginal cost, ${PRICE_UNIT}. The higher it is, the more cars ask. It falls while requests exceed the ports.`],
  steady: ["Signal Ω", "", `Ω is a price, ${PRICE_UNIT}. A car asks more often the further its marginal cost is below it.`],
  need: ["Threshold", " days", "The signal is a threshold in days of range. A car with less range than that asks, so the higher it is, the more cars ask."],
};
const OWN_SIGNAL = ["Signal", "", "The signal's meaning and unit are the policy's own."];
const NO_SIGNAL = ["Signal", "", "Its signal carries no value, so the control unit alone decides whose request is granted."];

export function showBroadcast({ policy, broadcast: levels, recent_broadcasts: recent }) {
  $("broadcast").hidden = !levels.length;
  if (!levels.length) return;
  const hasSignal = recent.some(({ signal }) => signal.some((value) => value !== null));
  const [name, unit, meaning] = SIGNALS[policy] ?? (hasSignal ? OWN_SIGNAL : NO_SIGNAL);
  setText($("period"), `period ${fixed(levels[0].period)} · charts of the last ${recent[0].signal.length}`);
  setText($("signal-meaning"), `The policy is “${policy}”. ${meaning}`);
  const box = $("levels");
  while (box.children.length > levels.length) box.lastChild.remove();
  levels.forEach((level, index) => {
    const figure = box.children[index] ?? box.appendChild($("level-template").content.firstElementChild.cloneNode(true));
    const part = (selector) => figure.querySelector(selector);
    setText(part("h3"), `Level ${level.level}`);
    setText(part("span.signal"), `${name}: ${level.signal === null ? "none" : Number(level.signal.toPrecision(4)) + unit}`);
    setText(part("span.requests"), `Requests: ${fixed(level.requests)}`);
    setText(part("span.capacity"), `Ports on offer: ${fixed(level.capacity)}`);
    setText(part("span.grants"), `Grants: ${fixed(level.grants)}`);
    part(".signal-chart").hidden = !hasSignal;
    for (const keys of [["signal"], ["requests", "capacity"]]) {
      const trend = new Trend(keys.map((key) => recent[index][key]));
      keys.forEach((key, series) => setAttribute(part(`path.${key}`), "d", trend.line(series, trend.range())));
    }
  });
}
