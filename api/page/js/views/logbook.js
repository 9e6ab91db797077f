// The logbook: notes, laboratory solids values and chemical cleans. No entry is ever lost.

import { change } from "../change.js";
import { get } from "../client.js";
import { byId, element, fillTable, setText } from "../dom.js";
import { dateTime, words } from "../format.js";
import { typedTime } from "../units.js";

const form = byId("entry");
const KINDS = {
  note: { name: "Note", effect: "A note is stored with the history, and marked on the trends." },
  solids: { name: "Laboratory solids", effect: "The cake estimate uses the most recent MLSS value.", confirm: true },
  cleaning: { name: "Chemical clean", effect: "The fouling trends and the forecast start again from this clean. What you leave empty is as the rig file says.", confirm: true },
};
const CLEAN_KEYS = ["clean", "chemical", "duration_min", "chlorine_mg_l"];
const LATE_MS = 60000;

let correcting = null;

const asTyped = (time) => dateTime(time).slice(0, 16).replace(" ", "T");

function content(entry) {
  const withUnit = (value, unit) => value != null && `${value} ${unit}`;
  const facts = [withUnit(entry.solids_g_l, "g/L"), entry.clean, withUnit(entry.duration_min, "min"), withUnit(entry.chlorine_mg_l, "mg/L"), entry.chemical];
  const text = [facts.filter(Boolean).join("; "), entry.text].filter(Boolean).join(": ");
  const remarks = [
    entry.corrects && `Corrects no. ${entry.corrects}.`,
    entry.corrected_by && `Replaced by no. ${entry.corrected_by}.`,
    Date.parse(entry.entered) - Date.parse(entry.time) > LATE_MS && `Entered ${dateTime(entry.entered)}.`,
  ];
  return element("div", {}, element(entry.corrected_by ? "s" : "span", {}, text), element("p", { className: "muted" }, remarks.filter(Boolean).join(" ")));
}

function action(entry) {
  if (entry.corrected_by) return "";
  if (entry.source !== "declared") return words(entry.source);
  return element("button", { type: "button", ariaLabel: `Correct entry ${entry.id}`, onclick: () => begin(entry) }, "Correct");
}

const COLUMNS = [
  ["No.", (entry) => String(entry.id), "fit"],
  ["Time", (entry) => dateTime(entry.time), "fit"],
  ["Kind", (entry) => KINDS[entry.kind].name, "fit"],
  ["Entry", content, "long"],
  ["Action", action, "fit"],
];

function fitFormToKind() {
  const kind = form.kind.value;
  form.text.required = kind === "note";
  form.solids.disabled = byId("solids-field").hidden = kind !== "solids";
  byId("clean-fields").disabled = byId("clean-fields").hidden = kind !== "cleaning";
  form.solids.required = true;
  setText("entry-effect", KINDS[kind].effect + (correcting ? " The original is kept. To withdraw it, change its kind to Note." : ""));
}

/** Empties the form for a new entry, or fills it with the entry to correct. */
function begin(entry = null) {
  correcting = entry;
  form.reset();
  if (entry) {
    for (const key of ["kind", "text", ...CLEAN_KEYS]) form[key].value = entry[key] ?? "";
    [form.solids.value, form.time.value] = [entry.solids_g_l ?? "", asTyped(entry.time)];
    form.kind.focus();
  }
  setText("entry-title", entry ? `Correction of no. ${entry.id}` : "New entry");
  setText("save-entry", entry ? "Save correction" : "Add to logbook");
  byId("cancel-entry").hidden = !entry;
  fitFormToKind();
}

function typedEntry() {
  const body = { kind: form.kind.value, text: form.text.value, ...(correcting && { corrects: correcting.id }) };
  if (form.time.value && form.time.value !== (correcting && asTyped(correcting.time))) body.time = new Date(typedTime(form.time)).toISOString();
  if (body.kind === "solids") body.solids_g_l = form.solids.valueAsNumber;
  for (const field of body.kind === "cleaning" ? CLEAN_KEYS.map((key) => form[key]) : []) {
    if (field.value) body[field.name] = field.type === "number" ? field.valueAsNumber : field.value;
  }
  return body;
}

async function submit(event) {
  event.preventDefault();
  const [body, { name, effect, confirm }] = [typedEntry(), KINDS[form.kind.value]];
  const details = [body.solids_g_l && ` of ${body.solids_g_l} g/L`, body.chlorine_mg_l && ` with ${body.chlorine_mg_l} mg/L of chlorine`, body.time && ` at ${dateTime(body.time).slice(0, -3)}`];
  const question = confirm && `Record ${name.toLowerCase()}${details.filter(Boolean).join("")}?`;
  const onDoubt = (doubt) => change("logbook", { body, question: "Is this value right?", effect: doubt });
  if (await change("logbook", { body: { ...body, confirmed: false }, question, effect, onDoubt })) begin();
}

export async function refresh() {
  fillTable("entries", COLUMNS, (await get("logbook")).reverse(), "The logbook is empty.");
}

form.kind.onchange = fitFormToKind;
form.onsubmit = submit;
byId("cancel-entry").onclick = () => begin();
begin();
