// Fouling: where the resistance lies, where it is heading, and what it costs.

import { get } from "../client.js";
import { byId, element, fill, fillTable, setText } from "../dom.js";
import { energyFigure, splitFigure } from "../figures/cycles.js";
import { forecastFigure } from "../figures/forecast.js";
import { UNKNOWN, cleaningName, fixed, significant, unitName, words } from "../format.js";
import { draw } from "../plot.js";
import { converted, say, shownUnit } from "../units.js";
import { gauge, tile } from "../widgets.js";
import { trialReport } from "./trial.js";

const CYCLES_SHOWN = 60;
const CYCLES_AVERAGED = 10;
const NO_CYCLE = "This appears when the first cycle has ended.";

function certainty({ value, sd }) {
  const share = sd / Math.abs(value);
  if (sd == null || !(share < 1)) return element("span", {}, gauge(0), "Not known");
  const word = share < 0.05 ? "Well" : share < 0.25 ? "Fairly" : "Poorly";
  return element("span", {}, gauge(1 - Math.sqrt(share)), `${word}, ± ${significant(100 * share, 2)}%`);
}

// On this page the fouling rate is the rise of TMP, and nothing else.
const PARAMETER_NAMES = { fouling_rate: "Cake resistance per m³/m² filtered" };
const PARAMETER_COLUMNS = [
  ["Parameter", (parameter) => PARAMETER_NAMES[parameter.name] ?? words(parameter.name)],
  ["Value", (parameter) => significant(parameter.value), "number"],
  ["Unit", (parameter) => unitName(parameter.unit), "fit"],
  ["How well known", certainty, "fit"],
];

function cleaningTile({ status, method, horizon_d, time_to_limit_d: days, earliest_limit_d, latest_limit_d, limit, quantity, unit }) {
  const name = quantity === "tmp" ? "Time to the TMP limit" : "Time to the flux limit";
  if (status === "withheld") return { name, value: UNKNOWN, note: "No forecast can be trusted yet" };
  if (limit == null) return { name, value: UNKNOWN, note: "No limit is set" };
  if (method === "no change" && days == null) return { name, value: UNKNOWN, note: "No trend shows yet" };
  const goal = `${quantity === "tmp" ? "TMP peaks at" : "flux falls to"} ${significant(converted(limit, unit))} ${shownUnit(unit)}`;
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
    return { name, value: mean == null ? UNKNOWN : show(converted(mean, unit)), unit: shownUnit(unit), note };
  };
  return [
    cleaningTile(forecast),
    average("Fouling rate", "fouling_rate_mbar_min", "mbar/min", (rate) => significant(rate, 2)),
    status.cleaning !== "none" && average(`Cake removed by ${cleaningName(status)}`, "backwash_recovery", "%", (share) => fixed(100 * share, 0)),
    average("Pump energy", "pump_kwh_m3", "kWh/m³"),
    average("Blower energy", "blower_kwh_m3", "kWh/m³"),
  ].filter(Boolean);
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
  setText("forecast-note", outlook ? say(forecast.message) : "");
  await draw(byId("split-plot"), splitFigure(cycles), NO_CYCLE);
  await draw(byId("energy-plot"), energyFigure(cycles), NO_CYCLE);
  await draw(byId("forecast-plot"), outlook, say(forecast.message));
}
