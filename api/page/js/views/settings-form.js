// The form for the policy and its settings. Values are typed with their units, as in a rig file.

import { change } from "../change.js";
import { byId, element, fill } from "../dom.js";
import { policyName, unitName, words } from "../format.js";
import { tell } from "../toast.js";

const form = byId("settings");
const SETPOINTS = ["flux", "gas"];
const SHARED_KEYS = ["filter_time", "backwash_time", "relax_time", "backwash_every"];
const LABELS = { backwash_every: "Backwash every, cycles" };
const EXAMPLES = {
  tmp_trigger: "300 mbar", tmp_rise: "30 mbar", tmp_ceiling: "300 mbar", target_volume: "40 L/m²",
  flux_threshold: "15 LMH", net_flux: "18 LMH", permeability_threshold: "100 LMH/bar", hysteresis: "0.1",
  irreversible_growth_max: "1e10 1/m/d",
};

let settings;
let isEditing = false;

/** "14400 s" becomes "4 h". */
function inLargestUnit(text) {
  const seconds = Number(String(text).match(/^(\d+) s$/)?.[1]);
  return seconds % 3600 === 0 ? `${seconds / 3600} h` : seconds % 60 === 0 ? `${seconds / 60} min` : text;
}

export const limitText = (limit) => unitName([...new Set([limit].flat())].map(inLargestUnit).join(" to "));

function field(section, key, value, label = LABELS[key] ?? words(key)) {
  const hint = key in settings.limits ? limitText(settings.limits[key]) : key in EXAMPLES ? `Such as ${EXAMPLES[key]}` : "";
  const input = element("input", { name: key, defaultValue: value ?? "", placeholder: "Default", maxLength: 100, autocomplete: "off" });
  input.dataset.section = section;
  if (key === "backwash_every") Object.assign(input, { inputMode: "numeric", pattern: " *[0-9]+ *", title: "A whole number of cycles" });
  return element("label", {}, label, input, element("span", { className: "muted" }, hint));
}

function fields(kind) {
  const isKept = (key) => kind === settings.policy.kind || SHARED_KEYS.includes(key);
  const keys = (settings.policies[kind] ?? []).filter((key) => key !== "options");
  const setpoints = SETPOINTS.filter((key) => settings.limits[key] && settings.limits[key][0] !== settings.limits[key][1]);
  return [
    ...keys.map((key) => field("policy", key, isKept(key) ? settings.policy[key] : null)),
    ...setpoints.map((key) => field("rig", key, settings[key], `${words(key)} setpoint`)),
  ];
}

function rebuild() {
  const kinds = [...new Set([...Object.keys(settings.policies), settings.policy.kind])];
  fill(form.kind, [kinds, settings.policy.kind], () =>
    kinds.map((kind) => element("option", { value: kind, defaultSelected: kind === settings.policy.kind }, policyName(kind))));
  fill(byId("settings-fields"), [form.kind.value, settings], () => fields(form.kind.value));
}

/** The patch that the form asks for, and a line for each difference. */
function edits() {
  const kind = form.kind.value;
  const isNewKind = kind !== settings.policy.kind;
  const patch = isNewKind ? { policy: { kind } } : {};
  const lines = isNewKind ? [`Policy: ${policyName(settings.policy.kind)} → ${policyName(kind)}`] : [];
  for (const { name, value, defaultValue, dataset } of form.querySelectorAll("input")) {
    const text = value.trim();
    const differs = text !== defaultValue;
    if (differs) lines.push(`${words(name)}: ${defaultValue || "default"} → ${text || "default"}`);
    if (dataset.section === "rig") {
      if (differs) patch[name] = text;
    } else if (isNewKind ? text : differs) {
      patch.policy = { ...patch.policy, [name]: text === "" ? null : Number.isFinite(Number(text)) ? Number(text) : text };
    }
  }
  return { patch, lines };
}

async function submit(event) {
  event.preventDefault();
  if (!settings) return;
  const { patch, lines } = edits();
  if (!lines.length) return tell("Nothing was changed.");
  const question = "Change these settings?";
  if (await change("settings", { method: "PATCH", body: patch, question, effect: lines.join("\n") })) isEditing = false;
}

/** What the operator is typing is left alone. */
export function showSettings(inForce) {
  if (isEditing) return;
  settings = inForce;
  rebuild();
}

form.oninput = () => (isEditing = true);
form.onreset = () => {
  isEditing = false;
  if (settings) setTimeout(rebuild);
};
form.onsubmit = submit;
form.kind.onchange = rebuild;
