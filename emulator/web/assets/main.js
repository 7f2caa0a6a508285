// Keeping the page connected, and saying so when it is not.

import { request } from "./actions.js";
import { showAlerts } from "./alerts.js";
import { ask, follow, hasToken, setToken } from "./api.js";
import { showBroadcast } from "./broadcast.js";
import { $, setText } from "./dom.js";
import { Flows } from "./flows.js";
import { Grid } from "./grid.js";
import { Meters } from "./meters.js";
import { Panel } from "./panel.js";
import { Site } from "./site.js";

const RENEW = Symbol("renew");
const RETRY_MS = 1000;
const CONNECTIONS = {
  live: ["Live", ""],
  lost: ["Connection lost", "The station does not answer, so what is shown is old. Trying again every second."],
  ended: ["Ended", "The run has ended. This page will pick up the next one at this address."],
  locked: ["Locked", ""],
};

const site = new Site(act);
const flows = new Flows(act);
const meters = new Meters(act);
const panel = new Panel(act);
const grid = new Grid(renew);
let stopper = null;
let run = null;

// A new stream begins with the present state, so this shows a click's effect at once, and nothing older.
function renew() {
  stopper?.abort(RENEW);
}

async function act(...change) {
  const isDone = await request(...change);
  if (isDone) renew();
  return isDone;
}

function showConnection(state) {
  if (document.body.dataset.connection === state) return;
  const [label, explanation] = CONNECTIONS[state];
  document.body.dataset.connection = state;
  setText($("connection"), label);
  setText($("banner"), explanation);
  $("banner").hidden = !explanation;
  $("login").hidden = state !== "locked";
  for (const controls of document.querySelectorAll("fieldset")) controls.disabled = state !== "live";
}

function show(update, isLast) {
  if (update.run !== run) {
    run = update.run;
    site.forget();
    flows.forget();
  }
  showConnection("live");
  document.querySelector("main").hidden = false;
  showAlerts(update.site, isLast);
  showBroadcast(update.site);
  site.update(update.site, update.events);
  flows.update(update.site);
  meters.update(update.site.meters);
  grid.update(update.ports);
  panel.update(update.port);
}

async function watch() {
  const ports = await ask("ports");
  const kinds = await ask("faults");
  panel.setFaultKinds(kinds);
  meters.setFaultKinds(kinds);
  grid.setPorts(ports);
  while (!document.hidden) {
    stopper = new AbortController();
    try {
      return await follow(grid.selected, show, stopper);
    } catch (error) {
      if (stopper.signal.reason !== RENEW) throw error;
    }
  }
  return false;
}

async function askForToken() {
  showConnection("locked");
  setText($("login-reason"), hasToken() ? "That token was refused. Try again:" : "This station needs its token:");
  $("token").focus();
  await new Promise((resolve) => {
    $("login").onsubmit = (event) => resolve(event.preventDefault());
  });
  setToken($("token").value.trim());
}

// A hidden tab lets go of its stream, since a browser allows only six connections to one address.
document.addEventListener("visibilitychange", () => document.hidden && stopper?.abort());

for (;;) {
  while (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
  let ended;
  try {
    ended = await watch();
  } catch (error) {
    if (error.status === 401) {
      await askForToken();
      continue;
    }
    ended = document.body.dataset.connection === "ended";
  }
  if (document.hidden) continue;
  showConnection(ended ? "ended" : "lost");
  await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
}
