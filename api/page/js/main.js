// Starts the page, and keeps the view that is open up to date.
//
// A view has `show(status)` for each new status, and `refresh(status)` for what it must fetch.

import { Refusal, get } from "./client.js";
import { byId, setText } from "./dom.js";
import { showFrame } from "./frame.js";
import { access, checkAccess, signIn } from "./session.js";
import { follow } from "./stream.js";
import { useDisplay } from "./units.js";
import * as alarms from "./views/alarms.js";
import * as cleans from "./views/cleans.js";
import * as controls from "./views/controls.js";
import * as days from "./views/days.js";
import * as experiments from "./views/experiments.js";
import * as fouling from "./views/fouling.js";
import * as logbook from "./views/logbook.js";
import * as overview from "./views/overview.js";
import * as trends from "./views/trends.js";

const VIEWS = new Map(Object.entries({ overview, days, trends, fouling, cleans, experiments, alarms, logbook, controls }));
const REFRESH_MS = 2000;
const NEEDS_TOKEN = "Sign in to see this rig.";

let status = {};
const refreshing = new Set();

const openName = () => (VIEWS.has(location.hash.slice(1)) ? location.hash.slice(1) : "overview");

function show() {
  showFrame(status);
  if (status.rig) VIEWS.get(openName()).show?.(status);
}

async function refresh() {
  const view = VIEWS.get(openName());
  if (!status.rig || status.lost || document.hidden || refreshing.has(view)) return;
  refreshing.add(view);
  try {
    await view.refresh(status);
    byId("view-problem").hidden = true;
  } catch (error) {
    setText("view-problem", `This view could not be brought up to date. ${error.message}`);
    byId("view-problem").hidden = false;
  } finally {
    refreshing.delete(view);
  }
}

function navigate() {
  for (const name of VIEWS.keys()) {
    byId(name).hidden = name !== openName();
    document.querySelector(`nav a[href="#${name}"]`).ariaCurrent = name === openName() ? "page" : null;
  }
  scrollTo(0, 0);
  if (status.rig) show();
  refresh();
}

function onStatus(news) {
  const isFirst = !status.rig || status.lost;
  status = news;
  useDisplay(status.display);
  show();
  if (isFirst) refresh();
}

async function onLost(error) {
  const polled = error?.status === 429 && (await get("status").catch(() => null));
  if (polled) return onStatus(polled);
  const refusal = error?.status === 401 ? NEEDS_TOKEN : error?.message;
  const lost = error instanceof Refusal ? refusal : "The controller does not answer. This page keeps trying.";
  status = { ...status, lost, stale: true };
  show();
  await checkAccess().catch(() => {});
}

addEventListener("hashchange", navigate);
navigate();
setInterval(refresh, REFRESH_MS);
await checkAccess().catch(() => {});
if (access.token_for_reads && !access.signed_in) {
  showFrame({ lost: NEEDS_TOKEN });
  await signIn();
}
follow({ status: onStatus, lost: onLost });
