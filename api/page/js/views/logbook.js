// The logbook: notes, laboratory solids values and chemical cleanings.

import { change } from "../change.js";
import { newestEvents } from "../client.js";
import { byId, fillTable, setText } from "../dom.js";
import { dateTime } from "../format.js";

const form = byId("entry");
const KINDS = {
  note: { name: "Note", effect: "A note is stored with the history, and marked on the trends." },
  solids: { name: "Laboratory solids", effect: "The estimator uses this value from now on.", confirm: true },
  cleaning: { name: "Chemical cleaning", effect: "The fouling trends and the forecast start again from now. What you leave empty is as the rig file says.", confirm: true },
};
const COLUMNS = [
  ["Time", (event) => dateTime(event.time), "fit"],
  ["Kind", (event) => KINDS[event.kind].name, "fit"],
  ["Entry", (event) => [event.new?.replace(/^(; )+|(; )+(?=; )/g, ""), event.message].filter(Boolean).join(": ")],
];

function fitFormToKind() {
  const kind = form.kind.value;
  form.text.required = kind === "note";
  form.solids.disabled = byId("solids-field").hidden = kind !== "solids";
  byId("clean-fields").disabled = byId("clean-fields").hidden = kind !== "cleaning";
  form.solids.required = true;
  setText("entry-effect", KINDS[kind].effect);
}

async function submit(event) {
  event.preventDefault();
  const { name, effect, confirm } = KINDS[form.kind.value];
  const body = { kind: form.kind.value, text: form.text.value };
  if (body.kind === "solids") body.solids_g_l = form.solids.valueAsNumber;
  for (const field of body.kind === "cleaning" ? byId("clean-fields").elements : []) {
    if (field.value) body[field.name] = field.type === "number" ? field.valueAsNumber : field.value;
  }
  const amount = body.solids_g_l ? ` of ${body.solids_g_l} g/L` : "";
  const question = confirm && `Record ${name.toLowerCase()}${amount}?`;
  if (await change("logbook", { body, question, effect })) {
    form.reset();
    fitFormToKind();
  }
}

export async function refresh() {
  fillTable("entries", COLUMNS, await newestEvents(Object.keys(KINDS), 200), "The logbook is empty.");
}

form.kind.onchange = fitFormToKind;
form.onsubmit = submit;
fitFormToKind();
