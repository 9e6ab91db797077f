// Fouling: where the resistance lies, where it is heading, and what it costs.

import { get } from "../client.js";
import { byId, element, empty, fill, fillTable, setText, table } from "../dom.js";
import { energyFigure, splitFigure } from "../figures/cycles.js";
import { forecastFigure } from "../figures/forecast.js";
import { UNKNOWN, cleaningName, fixed, policyName, significant, unitName, words } from "../format.js";
import { draw } from "../plot.js";
import { gauge, tile } from "../widgets.js";

const CYCLES_SHOWN = 60;
const CYCLES_AVERAGED = 10;
const NO_CYCLE = "This appears when the first cycle has ended.";

function certainty({ value, sd }) {
  const share = sd / Math.abs(value);
  if (sd == null || !(share < 1)) return element("span", {}, gauge(0), "Not known");
  const word = share < 0.05 ? "Well" : share < 0.25 ? "Fairly" : "Poorly";
  return element("span", {}, gauge(1 - Math.sqrt(share)), `${word}, ± ${significant(100 * share, 2)}%`);
}

const PARAMETER_COLUMNS = [
  ["Parameter", (parameter) => words(parameter.name)],
  ["Value", (parameter) => significant(parameter.value), "number"],
  ["Unit", (parameter) => unitName(parameter.unit), "fit"],
  ["How well known", certainty, "fit"],
];

function cleaningTile({ status, method, horizon_d, time_to_limit_d: days, earliest_limit_d, latest_limit_d, limit, quantity, unit }) {
  const name = "Time to cleaning";
  if (status === "withheld") return { name, value: UNKNOWN, note: "No forecast can be trusted yet" };
  if (limit == null) return { name, value: UNKNOWN, note: "No limit is set" };
  if (method === "no change" && days == null) return { name, value: UNKNOWN, note: "No trend shows yet" };
  const goal = `${quantity === "tmp" ? "TMP peaks at" : "flux falls to"} ${significant(limit)} ${unit}`;
  if (days == null) return { name, value: `> ${significant(horizon_d, 2)}`, unit: "days", note: `Until ${goal}` };
  const latest = latest_limit_d == null ? "or more" : `to ${fixed(latest_limit_d)}`;
  return { name, value: fixed(days), unit: "days", note: `${fixed(earliest_limit_d)} ${latest} days until ${goal}` };
}

/** The mean of `key` over the last cycles that have it, weighted by their net volume. */
function recent(cycles, key) {
  const known = cycles.slice(-CYCLES_AVERAGED).filter((cycle) => cycle[key] != null && cycle.net_volume_l_m2 > 0);
  if (!known.length) return { mean: null, note: cycles.length ? "Not measured" : "No cycle has ended yet" };
  const total = (of) => known.reduce((sum, cycle) => sum + of(cycle) * cycle.net_volume_l_m2, 0);
  const note = known.length > 1 ? `Over the last ${known.length} cycles` : "In the last cycle";
  return { mean: total((cycle) => cycle[key]) / total(() => 1), note };
}

function tiles(status, cycles, forecast) {
  const average = (name, key, unit, show = significant) => {
    const { mean, note } = recent(cycles, key);
    return { name, value: mean == null ? UNKNOWN : show(mean), unit, note };
  };
  return [
    cleaningTile(forecast),
    average("Fouling rate", "fouling_rate_mbar_min", "mbar/min", (rate) => significant(rate, 2)),
    status.cleaning !== "none" && average(words(`${cleaningName(status)} recovery`), "backwash_recovery", "%", (share) => fixed(100 * share, 0)),
    average("Pump energy", "pump_kwh_m3", "kWh/m³"),
    average("Blower energy", "blower_kwh_m3", "kWh/m³"),
  ].filter(Boolean);
}

const interval = (low, high) => (low == null ? "Too few pairs" : `${significant(low, 2)} to ${significant(high, 2)}`);

function trialReport(trial) {
  if (!trial) return empty("No trial is running. A [trial] section in the rig file compares two policies on this membrane.");
  const { difference_low_kwh_m3: low, difference_high_kwh_m3: high } = trial;
  const [candidate, baseline] = [trial.candidate, trial.baseline].map(policyName);
  const winner = high < 0 ? candidate : low > 0 ? baseline : null;
  const undecided = low == null ? "It is too early to compare." : "No difference in energy is shown so far.";
  const finding = winner ? `${winner} uses less energy.` : undecided;
  const columns = [
    ["Pairs of blocks", () => String(trial.pairs)],
    [`${baseline} (baseline)`, () => significant(trial.baseline_kwh_m3)],
    [candidate, () => significant(trial.candidate_kwh_m3)],
    ["Difference", () => significant(trial.difference_kwh_m3, 2)],
    ["95% interval", () => interval(low, high)],
    ...(trial.difference_cost_per_m3 == null ? [] : [
      ["Cost difference per m³", () => significant(trial.difference_cost_per_m3, 2)],
      ["95% interval", () => interval(trial.difference_low_cost_per_m3, trial.difference_high_cost_per_m3)],
    ]),
    ["Net flux difference, LMH", () => significant(trial.net_flux_difference_lmh, 2)],
    ["95% interval", () => interval(trial.net_flux_difference_low_lmh, trial.net_flux_difference_high_lmh)],
  ];
  const heading = element("p", {}, element("strong", {}, finding), " Energies are kWh per net m³, at 20 °C.");
  return [heading, table(columns, [trial]), element("p", { className: "muted" }, trial.caveat)];
}

export async function refresh(status) {
  const [cycles, forecast, learning] = await Promise.all([
    get("cycles", { limit: CYCLES_SHOWN }), get("forecast"), get("learning"),
  ]);
  const outlook = forecastFigure(forecast);
  const values = tiles(status, cycles, forecast);
  fill(byId("fouling-values"), values, () => values.map(tile));
  fillTable("parameters", PARAMETER_COLUMNS, learning.parameters, "Nothing has been learned yet.");
  fill(byId("trial"), [learning.trial], () => trialReport(learning.trial));
  setText("forecast-note", outlook ? forecast.message : "");
  await draw(byId("split-plot"), splitFigure(cycles), NO_CYCLE);
  await draw(byId("energy-plot"), energyFigure(cycles), NO_CYCLE);
  await draw(byId("forecast-plot"), outlook, forecast.message);
}
