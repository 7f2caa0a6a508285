// Sending what the user has asked for, and saying what came of it.

import { Refused, ask } from "./api.js";
import { $, setText } from "./dom.js";

const REFUSAL_SHOWN_MS = 10000;
const DONE_SHOWN_MS = 3000;
const DOUBLE_CLICK_MS = 700;

let last = { request: null, untilMs: 0 };
let toastTimer = null;

// The second click of a double click would repeat the first, or land on the button that has taken its place.
function ignoreSecondClick(event) {
  if (event.detail < 2 || !event.target.closest("fieldset button")) return;
  event.preventDefault();
  event.stopPropagation();
}
document.addEventListener("click", ignoreSecondClick, { capture: true });

function toast(id, text, shownMs) {
  clearTimeout(toastTimer);
  setText($(id), text);
  $(id).hidden = false;
  toastTimer = setTimeout(() => ($(id).hidden = true), shownMs);
}

export const showDone = (text) => toast("done", text, DONE_SHOWN_MS);

// The API names a field as its JSON does, and the page names it by its label.
function showRefusal(reason, form) {
  for (const field of form?.querySelectorAll("[name]") ?? []) {
    const label = field.ariaLabel ?? field.labels[0].firstChild.textContent;
    const mention = new RegExp(`^${field.name}(\\.\\d+)?(?=[: ])|\`${field.name}\``, "g");
    if (!mention.test(reason)) continue;
    reason = reason.replace(mention, `“${label}”`);
    field.focus();
  }
  toast("refusal", reason.replace(/^kind: /, ""), REFUSAL_SHOWN_MS);
}

// Returns whether the change was made. `form` is the one whose fields make up the body.
export async function request(path, method, body, form) {
  const sending = { request: JSON.stringify([path, method, body]), untilMs: Infinity };
  if (sending.request === last.request && performance.now() < last.untilMs) return false;
  last = sending;
  $("refusal").hidden = $("done").hidden = true;
  try {
    await ask(path, method, body);
    sending.untilMs = performance.now() + DOUBLE_CLICK_MS;
    return true;
  } catch (error) {
    sending.untilMs = 0;
    showRefusal(error instanceof Refused ? error.message : "The station did not answer.", form);
    return false;
  }
}
