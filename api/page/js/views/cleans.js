// Chemical cleans: when the next is due, what each did, and what the water costs.

import { get } from "../client.js";
import { byId, element, fill, fillTable } from "../dom.js";
import { UNKNOWN, amount, dateTime, fixed, significant, words } from "../format.js";
import { axis, colour, draw, line, panelTitle } from "../plot.js";
import { converted, say, shownUnit } from "../units.js";
import { tile } from "../widgets.js";

const NONE = "No chemical clean is on record.";
const percent = (share, decimals = 0) => (share == null ? UNKNOWN : fixed(100 * share, decimals));

const permeability = (value) => amount(value, "LMH/bar");
const flowRate = (value) => amount(value, "L/h", 0);

const columns = () => [
  ["Time", (clean) => dateTime(clean.time), "fit"],
  ["Kind", (clean) => words(clean.kind ?? UNKNOWN), "fit"],
  ["Source", (clean) => words(clean.source), "fit"],
  ["Chemical and note", (clean) => [clean.chemical, clean.note].filter(Boolean).join(": "), "long"],
  ["Dose, mg/L·h", (clean) => fixed(clean.dose_mg_l_h, 0), "number"],
  ["Out of service, min", (clean) => fixed(clean.out_of_service_min, 0), "number"],
  [say("Before, LMH/bar"), (clean) => permeability(clean.permeability_before_lmh_bar), "number"],
  [say("After, LMH/bar"), (clean) => permeability(clean.permeability_after_lmh_bar), "number"],
  ["Recovered, %", (clean) => percent(clean.recovery), "number"],
  ["Cost", (clean) => fixed(clean.cost, 2), "number"],
];

function dueTile({ due_d: due, interval_left_d: left, needs_recovery_clean: needsRecovery }) {
  const name = "Next chemical clean";
  if (due?.value == null) return { name, value: UNKNOWN, note: "None is in sight" };
  const range = `${fixed(due.low)} ${due.high == null ? "days or more" : `to ${fixed(due.high)} days`}`;
  const band = due.low === due.high ? "By the approved interval" : range;
  const note = needsRecovery ? "A recovery clean is advised" : due.value ? band : "";
  if (left != null) return { name, value: fixed(due.value), unit: "days", note: "Of mbrctl's running time", flag: ["warning", left > 0 ? `Or ${fixed(left)} days` : "Overdue"] };
  return due.value ? { name, value: fixed(due.value), unit: "days", note } : { name, value: "Due", note };
}

function lastTile({ cleans, since_clean_d: days }) {
  const name = "Last chemical clean";
  const last = cleans.at(-1);
  if (!last) return { name, value: UNKNOWN, note: "None is on record" };
  const [before, after] = [last.permeability_before_lmh_bar, last.permeability_after_lmh_bar];
  const note = before && after ? `From ${permeability(before)} to ${permeability(after)} ${shownUnit("LMH/bar")}` : words(last.kind ?? last.source);
  return { name, value: fixed(days), unit: "days ago", note };
}

/** Those that the overview shows too. */
export function upkeepTiles(ledger) {
  const { cost_per_m3: cost, capacity_l_h: flow, peak_inflow_l_h: peak } = ledger;
  const power = cost?.total ? `Mean of ${cost.over_d < 2 ? `${fixed(24 * cost.over_d)} h` : `${fixed(cost.over_d)} days`}, cleans spread out` : "Needs [cost] in the rig file";
  const range = flow && flow.low < flow.high && `${flowRate(flow.low)} to ${flowRate(flow.high)}`;
  const band = flow ? [range, peak && `${flowRate(peak)} needed`].filter(Boolean).join(" · ") : "Known after four hours";
  return [
    { name: "Cost", value: significant(cost?.total), unit: "per m³", note: power },
    lastTile(ledger),
    dueTile(ledger),
    { name: "Peak capacity", value: flowRate(flow?.value), unit: shownUnit("L/h"), note: band, flag: flow?.value < peak && ["warning", "Below peak"] },
  ];
}

function chlorineTile({ chlorine_used_share: share, chlorine_used_mg_l_h: used, life_left_years: years }) {
  const name = "Chlorine used";
  if (share == null) return { name, value: fixed(used, 0), unit: "mg/L·h", note: "No tolerance is given" };
  return { name, value: percent(share, 2), unit: "%", bar: [share], note: years == null ? "Of the tolerated dose" : `${significant(years, 2)} years of life left` };
}

function figure(cleans) {
  const sides = [["Before", "before", "circle-open"], ["After", "after", "circle"]];
  const data = sides.map(([name, side, symbol]) => line(
    name, cleans.map((clean) => clean.plant_d), cleans.map((clean) => converted(clean[`permeability_${side}_lmh_bar`], "LMH/bar")),
    { dash: side === "before" ? "dot" : "solid" },
    { mode: "lines+markers", marker: { size: 8, symbol, color: colour("ink") }, yhoverformat: ".3~r" },
  ));
  if (data.every(({ y }) => y.every((value) => value == null))) return null;
  const xaxis = axis({ title: { text: "Day of the history", standoff: 4, font: { size: 12 } }, showline: true, hoverformat: ".1f" });
  return { data, layout: { xaxis, yaxis: axis({ rangemode: "tozero" }), annotations: [panelTitle(say("LMH/bar at 20 °C"), 1)] } };
}

export async function refresh() {
  const ledger = await get("cleans");
  const values = [...upkeepTiles(ledger), chlorineTile(ledger)];
  fill(byId("clean-values"), values, () => values.map(tile));
  fill(byId("clean-findings"), ledger.findings, () => ledger.findings.map((text) => element("li", {}, say(text))));
  fillTable("ledger", columns(), ledger.cleans.toReversed(), NONE);
  await draw(byId("clean-plot"), figure(ledger.cleans), ledger.cleans.length ? "No permeability was recorded around these cleans." : NONE);
}
