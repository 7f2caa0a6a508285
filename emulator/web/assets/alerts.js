// The top of the page: the verdict so far, and whether any limit is broken now.

import { $, setAttribute, setItems, setText } from "./dom.js";
import { dayAndTime, fixed, isOver } from "./format.js";

const OVERLOADS_NAMED = 3;
const OUTCOMES = {
  pass: ["good", "Verdict: PASS", "The controller passed every check."],
  fail: ["bad", "Verdict: FAIL", "More has counted against the controller than is allowed."],
  incomplete: ["", "Verdict: INCOMPLETE", "Nothing has failed so far. Only a run that reaches its end can pass."],
};

export function showAlerts({ verdict, limits }) {
  $("alerts").hidden = !verdict && !limits.length;
  $("verdict").hidden = !verdict;
  // This stays in place while all is well, so that the page does not jump at each overload.
  $("overload").hidden = !limits.length;
  if (verdict) showVerdict(verdict);
  if (limits.length) showLimits(limits);
}

function showVerdict({ outcome, checks, findings }) {
  const [tone, title, note] = OUTCOMES[outcome];
  setAttribute($("verdict"), "data-tone", tone);
  setText($("outcome"), title);
  setText($("outcome-note"), note);
  setItems($("checks"), checks.map(checkItem));
  const items = findings.map(findingItem);
  $("findings-box").hidden = !items.length;
  setText($("latest-finding"), items.length ? `Latest findings · ${items[0][0]}` : "");
  setItems($("findings"), items);
}

function showLimits(limits) {
  const share = ({ load, limit }) => (isOver({ load, limit }) || limit ? load / limit : 0);
  const byShare = [...limits].sort((a, b) => share(b) - share(a));
  const broken = byShare.filter(isOver);
  const named = broken.slice(0, OVERLOADS_NAMED).map(loadText);
  if (broken.length > named.length) named.push(`and ${fixed(broken.length - named.length)} more`);
  setAttribute($("overload"), "data-tone", broken.length ? "bad" : "");
  setText($("overload-title"), broken.length ? "Overload now" : "Within the limits now");
  setText($("overload-note"), broken.length ? named.join(" · ") : `The nearest is ${loadText(byShare[0])}.`);
}

const loadText = ({ name, load, limit, unit }) => `${name} at ${fixed(load, 1)} of ${limit} ${unit}`;

const checkItem = ({ title, count, allowed, forgiven }) => [
  `${title}: ${fixed(count)} (allowed: ${fixed(allowed)}${forgiven ? `, forgiven: ${fixed(forgiven)}` : ""})`,
  count > allowed ? "bad" : "",
];

const findingItem = ({ time, subject, detail, counted, reason }) => [
  `${counted ? "Counted" : "Forgiven"}, ${dayAndTime(time)}, ${subject}: ${detail} ${reason}`,
  counted ? "bad" : "",
];
