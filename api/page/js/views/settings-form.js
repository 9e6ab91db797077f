// The form for the policy and its settings. Values are typed with their units, as in a rig file.
//
// What is typed is kept apart from what is in force, which comes from the service's newest answer.
// The answer to a change is newer than that to any read which began before it.

import { change } from "../change.js";
import { get } from "../client.js";
import { byId, element, fill } from "../dom.js";
import { policyName, unitName, words } from "../format.js";
import { tell, warn } from "../toast.js";
import { say } from "../units.js";

const form = byId("settings");
const DIGITS = 4;
const SHARED_KEYS = ["filter_time", "backwash_time", "relax_time", "backwash_every"];
const LABELS = {
  "policy.backwash_every": "Backwash every, cycles", "policy.irreversible_growth_max": "Limit on the growth of lasting fouling",
  flux: "Flux setpoint", gas: "Air scour setpoint", "policy.gas": "Air scour while sparging",
};
const HINTS = {
  tmp_rise: "Above zero, such as 30 mbar", target_volume: "Ends a batch, such as 40 L/m²", hysteresis: "Above 0, up to 1",
  flux_threshold: "Above zero, such as 15 LMH", permeability_threshold: "Above zero, such as 100 LMH/bar",
  irreversible_growth_max: "Above zero, such as 1e10 1/m/d",
};

let settings;
let changes = 0;
let isSending = false;
let typedKind = null;
const typed = new Map();

/** "14400 s" becomes "4 h". */
function inLargestUnit(text) {
  const seconds = Number(String(text).match(/^([1-9]\d*) s$/)?.[1]);
  return seconds % 3600 === 0 ? `${seconds / 3600} h` : seconds % 60 === 0 ? `${seconds / 60} min` : text;
}

/** Long decimals come from a conversion, as of an air flow given in scfm. */
const shortened = (text, roundingMode = "halfExpand") =>
  text.replace(/\d*\.\d{5,}/g, (digits) => Number(digits).toLocaleString("en", { maximumSignificantDigits: DIGITS, useGrouping: false, roundingMode }));

export const readable = (value, roundingMode) => shortened(say(String(inLargestUnit(value ?? "")), DIGITS, roundingMode), roundingMode);

const labelOf = (name) => LABELS[name] ?? words(keyOf(name));

/** Rounded inwards, so that an end which is typed as it is shown is allowed. */
export function limitText(limit) {
  const ends = [...new Set([limit].flat())];
  return unitName(ends.map((end, at) => readable(end, ends.length === 1 ? undefined : ["ceil", "floor"][at])).join(" to "));
}

const keyOf = (name) => name.replace("policy.", "");
const chosenKind = () => typedKind ?? settings.policy.kind;

/** As the service spells it. Another policy takes over only the times of the cycle, and the rig file's has its keys back. */
function given(name) {
  if (name === keyOf(name)) return settings[name];
  if (chosenKind() === settings.policy.kind) return settings.policy[keyOf(name)];
  const filed = chosenKind() === settings.filed_policy.kind ? settings.filed_policy[keyOf(name)] : null;
  return SHARED_KEYS.includes(keyOf(name)) ? (settings.policy[keyOf(name)] ?? filed) : filed;
}

const inForce = (name) => readable(given(name) ?? settings.defaults[chosenKind()]?.[keyOf(name)]);

function range(key) {
  const { limits } = settings;
  if (key in limits) return `Allowed: ${limitText(limits[key])}`;
  if (["tmp_trigger", "tmp_ceiling"].includes(key)) return `Allowed: below ${limitText(limits.tmp_max)}`;
  if (key === "net_flux" && limits.flux) return `Allowed: below ${limitText(limits.flux[1])}`;
  return say(HINTS[key] ?? "");
}

function field(name) {
  const input = element("input", { name, placeholder: "Not set", maxLength: 100, autocomplete: "off" });
  if (keyOf(name) === "backwash_every") Object.assign(input, { inputMode: "numeric", pattern: " *[0-9]+ *", title: "A whole number of cycles" });
  return element("label", {}, labelOf(name), input, element("span", { className: "muted" }));
}

function redraw() {
  const kinds = [...new Set([...Object.keys(settings.used), settings.policy.kind])];
  const names = settings.used[chosenKind()] ?? [];
  fill(form.kind, kinds, () => kinds.map((kind) => element("option", { value: kind }, policyName(kind))));
  form.kind.value = chosenKind();
  fill(byId("settings-fields"), names, () => (names.length ? names.map(field) : element("p", { className: "muted wide" }, "This policy chooses everything itself.")));
  for (const input of form.querySelectorAll("input")) {
    const [{ name }, value] = [input, inForce(input.name)];
    const wanted = typed.get(name) ?? value;
    if (input.value !== wanted) input.value = wanted;
    const now = chosenKind() === settings.policy.kind && `In force: ${value || "not set"}`;
    fill(input.nextElementSibling, [now, range(keyOf(name))], () => [now, range(keyOf(name))].filter(Boolean).join("\n"));
  }
}

const asValue = (text) => (text === "" ? null : Number.isFinite(Number(text)) ? Number(text) : text);

/** The patch that the form asks for, and a line for each difference. */
function edits() {
  const kind = chosenKind();
  const isNewKind = kind !== settings.policy.kind;
  const kept = SHARED_KEYS.filter((key) => key in settings.policy).map((key) => [key, settings.policy[key]]);
  const patch = isNewKind ? { policy: { kind, ...Object.fromEntries(kept) } } : {};
  const lines = isNewKind ? [`Policy: ${policyName(settings.policy.kind)} → ${policyName(kind)}`] : [];
  for (const { name, value } of form.querySelectorAll("input")) {
    const text = value.trim();
    if (text === inForce(name)) {
      if (isNewKind && text && name !== keyOf(name)) lines.push(`${labelOf(name)}: ${text}`);
      continue;
    }
    const usual = name === keyOf(name) ? "" : readable(settings.defaults[kind]?.[keyOf(name)]);
    lines.push(`${labelOf(name)}: ${inForce(name) || "not set"} → ${text || (usual ? `${usual}, the default` : "default")}`);
    if (name === keyOf(name)) patch[name] = text || null;
    else patch.policy = { ...patch.policy, [keyOf(name)]: asValue(text) };
  }
  return { patch, lines };
}

let applying = Promise.resolve();

async function apply() {
  await loadSettings();
  const [{ patch, lines }, sent, sentKind] = [edits(), new Map(typed), typedKind];
  if (!lines.length) return tell("Nothing was changed.");
  isSending = true;
  const reply = await change("settings", { method: "PATCH", body: patch, question: "Change these settings?", effect: lines.join("\n") });
  [isSending, changes] = [false, changes + 1];
  if (!reply) return;
  settings = reply;
  // What was typed while the answer was awaited stays.
  for (const [name, text] of sent) if (typed.get(name) === text) typed.delete(name);
  if (typedKind === sentKind) typedKind = null;
  redraw();
}

export async function loadSettings() {
  const before = changes;
  const read = await get("settings");
  if (before === changes && !isSending) {
    settings = read;
    redraw();
  }
  return settings ?? read;
}

form.oninput = ({ target }) => {
  if (target === form.kind) {
    typedKind = target.value;
    redraw();
  } else {
    typed.set(target.name, target.value);
  }
};
form.onreset = (event) => {
  event.preventDefault();
  typed.clear();
  typedKind = null;
  if (settings) redraw();
};
// One at a time, so that each is compared with what the one before it left in force.
form.onsubmit = (event) => {
  event.preventDefault();
  applying = applying.then(apply).catch((error) => warn(`The settings could not be read: ${error.message}`));
};
