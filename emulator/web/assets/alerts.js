// The top of the page: the verdict so far, and whether any limit is broken now.

import { $, setAttribute, setItems, setText } from "./dom.js";
import { dayAndTime, fixed, isOver, isOverloaded } from "./format.js";

const OVERLOADS_NAMED = 3;
const OUTCOMES = {
  pass: ["good", "Verdict: PASS", "The controller passed every check."],
  fail: ["bad", "Verdict: FAIL", "More has counted against the controller than is allowed."],
  incomplete: ["", "Verdict: INCOMPLETE", "Nothing has failed so far. Only a run that reaches its end can pass."],
  waiting: ["", "Waiting for a controller", "No charger has accepted a write yet. What is counted meanwhile stays in the verdict."],
};

export function showAlerts(site, hasEnded) {
  const { verdict, limits } = site;
  $("alerts").hidden = !verdict && !limits.length;
  $("verdict").hidden = !verdict;
  // This stays in place while all is well, so that the page does not jump at each overload.
  $("overload").hidden = !limits.length;
  if (verdict) showVerdict(verdict, verdict.waiting && !hasEnded);
  if (limits.length) showLimits(site);
}

function showVerdict({ outcome, checks, causes, findings }, isWaiting) {
  const [tone, title, note] = OUTCOMES[isWaiting ? "waiting" : outcome];
  const toned = (items) => items.map(([text, className]) => [text, isWaiting ? "" : className]);
  setAttribute($("verdict"), "data-tone", tone);
  setText($("outcome"), title);
  setText($("outcome-note"), note);
  setItems($("causes"), isWaiting ? [] : causes.map(findingItem));
  setItems($("checks"), toned(checks.filter(({ count }) => count || !isWaiting).map(checkItem)));
  $("findings-box").hidden = !findings.length;
  setItems($("findings"), toned(findings.map(findingItem)));
}

function showLimits({ limits, overloads, brief_excesses, worst_excesses }) {
  const size = ({ load, unit }) => (unit === "A" ? Math.abs(load) : load);
  const share = (each) => (isOver(each) || each.limit ? size(each) / each.limit : 0);
  const byShare = [...limits].sort((a, b) => share(b) - share(a));
  const broken = byShare.filter(isOver);
  const named = broken.slice(0, OVERLOADS_NAMED).map(loadText);
  if (broken.length > named.length) named.push(`and ${fixed(broken.length - named.length)} more`);
  const overloaded = broken.some(isOverloaded);
  setAttribute($("overload"), "data-tone", overloaded ? "bad" : "");
  setText($("overload-title"), overloaded ? "Overload now" : broken.length ? "Brief excess now" : "Within the limits now");
  setText($("overload-note"), broken.length ? named.join(" · ") : `The nearest is ${loadText(byShare[0])}.`);
  $("excesses-box").hidden = !worst_excesses.length;
  setText($("excess-counts"), `So far · overloads: ${fixed(overloads)} · brief excesses: ${fixed(brief_excesses)}`);
  setItems($("excesses"), worst_excesses.map(excessItem));
}

const excessItem = (each) => [
  `${each.overload ? "Overload" : "Brief"}, ${dayAndTime(each.time)}, for ${fixed(each.duration_s, 1)} s: ${loadText(each)}`,
  each.overload ? "bad" : "",
];

const loadText = ({ name, load, limit, unit }) => `${name} at ${fixed(load, 1)} of ${limit} ${unit}`;

const checkItem = ({ title, count, allowed, forgiven }) => [
  `${title}: ${fixed(count)} (allowed: ${fixed(allowed)}${forgiven ? `, forgiven: ${fixed(forgiven)}` : ""})`,
  count > allowed ? "bad" : "",
];

const findingItem = ({ time, subject, detail, counted, reason }) => [
  `${counted ? "Counted" : "Forgiven"}, ${dayAndTime(time)}, ${subject}: ${detail} ${reason}`,
  counted ? "bad" : "",
];
