// The header and the banners, which say in every view whether the rig is well and the data live.

import { byId, element, fill, setText } from "./dom.js";
import { cleaningName, dateTime, words } from "./format.js";
import { say, zoneName } from "./units.js";
import { badge, byUrgency, marked } from "./widgets.js";

const CYCLES = { mixed: "relaxation and backwash", none: "no cleaning" };

let lastLiveTime = null;

/** [title, explanation] if the values cannot be trusted to show the present. */
function linkProblem(status) {
  if (status.lost) return ["No live data", status.lost];
  if (status.faults.link) return ["PLC link lost", "Nothing can be read from the PLC or written to it."];
  if (!status.connected) return ["Stale data", say(status.reason)];
  return status.stale ? ["Stale data", "No fresh measurements are arriving."] : null;
}

function showLink(status) {
  const problem = linkProblem(status);
  if (!problem) lastLiveTime = status.time;
  document.body.classList.toggle("stale", Boolean(problem));
  setText("link-state", problem ? marked("lost", problem[0]) : "● Live");
  byId("link-banner").hidden = !problem;
  if (!problem) return;
  const since = lastLiveTime ? ` The last live values are from ${dateTime(lastLiveTime)}.` : "";
  fill(byId("link-banner"), [problem, since], () => [
    element("strong", {}, marked("lost", problem[0])),
    element("span", {}, problem[1] + since),
  ]);
}

function showAlarms(alarms) {
  const [banner, count, [worst]] = [byId("alarm-banner"), byId("alarm-count"), byUrgency(alarms)];
  count.hidden = !worst;
  banner.hidden = alarms.every((alarm) => alarm.id === "link-lost"); // That one has a banner of its own.
  if (!worst) return;
  count.className = `badge ${worst.severity}`;
  setText("alarm-count", String(alarms.length));
  banner.className = `banner ${worst.acknowledged ? "acknowledged" : worst.severity}`;
  fill(banner, [worst, alarms.length], () => [
    worst.acknowledged ? badge(worst.severity) : element("strong", {}, marked(worst.severity)),
    element("span", {}, say(worst.message), worst.acknowledged ? " Acknowledged." : ""),
    element("a", { href: "#alarms" }, alarms.length > 1 ? `All ${alarms.length} alarms` : "Go to alarms"),
  ]);
}

/** Before the first status, `status` holds only `lost`. */
export function showFrame(status) {
  showLink(status);
  if (!status.rig) return;
  showAlarms(status.alarms);
  setText("rig", status.rig);
  setText("rig-kind", `${words(status.operation)} · ${CYCLES[status.cleaning] ?? cleaningName(status)}`);
  setText("clock", dateTime(status.time) + (status.speed > 1 ? ` · ${status.speed}× speed` : ""));
  setText("zone", `Times are in ${zoneName() ?? "this browser's time zone"}.`);
  const flag = linkProblem(status) ? "✕ " : status.alarms.length ? "▲ " : "";
  document.title = `${flag}${status.rig} · mbrctl`;
}
