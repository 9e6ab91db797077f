// The active alarms, their acknowledgement and their history.

import { change } from "../change.js";
import { newestEvents } from "../client.js";
import { element, fillTable } from "../dom.js";
import { dateTime, words } from "../format.js";
import { say } from "../units.js";
import { badge, byUrgency, marked } from "../widgets.js";

const KINDS = ["alarm-raised", "alarm-acknowledged", "alarm-cleared"];

function acknowledgement({ id, acknowledged, latching, message }) {
  if (acknowledged) return "✓ Acknowledged";
  const warning = latching && {
    question: "Acknowledge and reset this alarm?",
    effect: `${say(message)}\n\nOnce its cause has gone, the pump may start again.`,
  };
  const onclick = () => change(`alarms/${encodeURIComponent(id)}/ack`, { ...warning });
  return element("button", { onclick, ariaLabel: `Acknowledge ${words(id)}` }, "Acknowledge");
}

const explained = ({ title, message, meaning, action }) => element(
  "div", { className: "alarm" },
  element("p", {}, element("strong", {}, title), ` ${say(message)}`),
  element("p", { className: "muted" }, meaning),
  element("p", {}, element("strong", {}, "What to do: "), action.replaceAll("`", "")),
);

const ACTIVE_COLUMNS = [
  ["Severity", (alarm) => badge(alarm.severity), "fit"],
  ["Since", (alarm) => dateTime(alarm.since), "fit"],
  ["Alarm", explained, "long"],
  ["Cause", (alarm) => (alarm.cause_present ? "Still there" : "Gone"), "fit"],
  ["Action", acknowledgement, "fit"],
];

const HISTORY_COLUMNS = [
  ["Time", (event) => dateTime(event.time), "fit"],
  ["Change", (event) => words(event.kind.replace("alarm-", "")), "fit"],
  ["Severity", (event) => (event.kind === "alarm-raised" ? marked(event.severity) : ""), "fit"],
  ["Alarm", (event) => words(event.subject ?? ""), "fit"],
  ["Message", (event) => say(event.message), "long"],
];

export function show(status) {
  const whenEmpty = status.lost ? "Not known, as there is no live data." : "No alarm is active.";
  fillTable("active-alarms", ACTIVE_COLUMNS, byUrgency(status.alarms), whenEmpty);
}

export async function refresh() {
  fillTable("alarm-history", HISTORY_COLUMNS, await newestEvents(KINDS, 200), "No alarm has been raised yet.");
}
