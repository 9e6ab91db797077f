// The controls: the mode, cleaning on demand, the settings, and the record of every change.

import { change } from "../change.js";
import { newestEvents } from "../client.js";
import { byId, fillTable, setText } from "../dom.js";
import { dateTime, words } from "../format.js";
import { access } from "../session.js";
import { say } from "../units.js";
import { limitText, loadSettings, readable } from "./settings-form.js";

const modeButtons = document.querySelectorAll("[data-mode]");
const QUESTIONS = { automatic: "Switch to automatic?", hold: "Switch to hold?", stop: "Stop the pump?" };
const AUTHORITY_NOTES = {
  observe: "This rig is only observed: nothing is written to the PLC. Settings change the advice that is logged.",
  setpoints: "The PLC runs the sequence on this rig, so the pump cannot be stopped or reversed from here.",
};
const LIMIT_COLUMNS = [
  ["Limit", ([key]) => words(key.replace("gas", "air_scour"))],
  ["Approved", ([, limit]) => limitText(limit), "number"],
];
const CHANGE_COLUMNS = [
  ["Time", (event) => dateTime(event.time), "fit"],
  ["Outcome", (event) => (event.kind === "refusal" ? "✕ Refused" : "✓ Made"), "fit"],
  ["Change", (event) => say(event.message, 4), "long"],
  ["Old", (event) => readable(event.old)],
  ["New", (event) => readable(event.new)],
];

function note(status) {
  if (!access.token_is_set) return "This rig has no token, so every change is refused. Set MBRCTL_TOKEN, or token_file under [api], and restart.";
  const signIn = access.signed_in ? "" : "You will be asked for the token before a change.";
  return [AUTHORITY_NOTES[status.authority], signIn].filter(Boolean).join(" ");
}

export function show(status) {
  const isLocked = Boolean(status.lost) || !access.token_is_set || status.authority === "observe";
  const drivesPump = status.authority === "command";
  for (const button of modeButtons) {
    button.ariaPressed = button.dataset.mode === status.operator_mode;
    button.disabled = isLocked || (button.dataset.mode === "stop" && !drivesPump);
  }
  byId("clean-now").disabled = isLocked || !drivesPump;
  for (const part of document.querySelectorAll(".cleans")) part.hidden = status.cleaning === "none";
  setText("clean-now", status.cleaning === "relax" ? "Relax now" : "Backwash now");
  setText("automatic-effect", status.cleaning === "none" ? "The policy is in charge." : "The policy decides when to clean.");
  setText("hold-effect", `${status.cleaning === "none" ? "The pump filters" : "The fixed timer runs"}, with at least the usual air scour and at most the usual flux.`);
  setText("controls-note", note(status));
  byId("controls-note").hidden = !note(status);
}

export async function refresh() {
  const [settings, changes] = await Promise.all([loadSettings(), newestEvents(["change", "refusal"], 100)]);
  fillTable("limits", LIMIT_COLUMNS, Object.entries(settings.limits), "No limit is set.");
  fillTable("changes", CHANGE_COLUMNS, changes, "Nothing has been changed yet.");
}

for (const button of modeButtons) {
  const { mode } = button.dataset;
  button.onclick = () => change("mode", { body: { mode }, question: QUESTIONS[mode], effect: button.nextElementSibling.textContent });
}
byId("clean-now").onclick = ({ target }) =>
  change("backwash", { question: `${target.textContent}?`, effect: target.nextElementSibling.textContent });
