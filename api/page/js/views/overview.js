// The overview: whether the rig is well, what the controller is doing, and why.

import { get, newestEvents } from "../client.js";
import { byId, element, fill, fillTable, setText } from "../dom.js";
import { PANELS } from "../figures/panels.js";
import { trendFigure } from "../figures/trend.js";
import { UNKNOWN, amount, briefTime, cleaningName, duration, eventText, fixed, policyName, significant, unitName, words } from "../format.js";
import { draw } from "../plot.js";
import { lastSpan, loadTimeline } from "../timeline.js";
import { say, shownUnit } from "../units.js";
import { badge, byUrgency, tile } from "../widgets.js";
import { refreshAdvice, showAdvice } from "./advice.js";
import { upkeepTiles } from "./cleans.js";
import { todayTiles } from "./days.js";
import { showProcess } from "./process.js";

const PHASES = { filter: "Filtering", backwash: "Backwashing", relax: "Relaxing", stop: "Pump stopped" };
const CLEANINGS = { backwash: ["backwash"], relax: ["relax"], mixed: ["backwash", "relax"], none: [] };
const AUTHORITIES = { observe: "Observe only", setpoints: "Setpoints", command: "Command" };
const EVENT_COLUMNS = [
  ["Time", (event) => element("span", { className: "muted" }, briefTime(event.time)), "fit"],
  ["Event", (event) => (event.kind === "alarm-raised" ? element("span", {}, badge(event.severity), ` ${say(event.message)}`) : eventText(event))],
];

const seen = new Set();
let upkeep = [];

function condition(status) {
  const [worst] = byUrgency(status.alarms);
  const count = status.alarms.length;
  if (status.stale) return ["lost", status.lost ? "No live data" : status.faults.link ? "PLC link lost" : "Stale data"];
  return worst ? [worst.severity, count > 1 ? `${count} alarms` : "1 alarm"] : ["normal", "No alarms"];
}

function modeName({ mode, operator_mode: chosen, faults, alarms }) {
  // The API's "starting" covers every time without a running PLC.
  if (mode === "starting" && alarms.some(({ id }) => id === "plc-stopped")) return "PLC stopped";
  if (mode === "starting") return faults.link ? "Link lost" : "No PLC data";
  if (mode === "manual") return `Manual: ${chosen}`;
  return mode === "controlling" ? "Automatic" : words(mode);
}

function cakeTile({ cake_g_m2: mass, cake_sd_g_m2: sd, cake_target_g_m2: target, ...status }) {
  if (mass == null && status.cake_resistance_per_m != null) {
    const value = significant(status.cake_resistance_per_m / 1e12, 2);
    return { name: "Cake", value, unit: "10¹² m⁻¹", note: "Resistance; the mass is not known" };
  }
  const notes = [sd != null && `± ${significant(sd, 2)}`, target != null && `target ${fixed(target)}`];
  if (!status.estimate_valid) notes.push("still learning");
  const bar = mass != null && target ? [mass / (3 * target), 1 / 3] : null;
  return { name: "Cake", value: fixed(mass), unit: "g/m²", note: notes.filter(Boolean).join(" · "), bar };
}

function levelTile({ level_m: level, level_range_m: range, faults }) {
  const tile = { name: "Level", value: fixed(level, 2), unit: "m", fault: faults.level };
  if (!range) return tile;
  const [low, high] = range;
  const bar = level == null ? null : [(level - low) / (1.1 * (high - low)), 1 / 1.1];
  return { ...tile, bar, note: `Standby ${fixed(low, 2)} · overflow ${fixed(high, 2)}` };
}

/** What only some rigs have. A tile that has once been shown stays, through a lost link too. */
function optionalTiles(status) {
  const { faults } = status;
  const power = (name, signal) => ({ name, value: significant(status[`${signal}_w_m2`]), unit: "W/m²", note: "Metered", fault: faults[signal] });
  const ours = [
    levelTile(status),
    { name: "Demand", value: amount(status.demand_lmh, "LMH", 1), unit: shownUnit("LMH"), note: "Net flux asked for", fault: faults.demand },
    power("Pump power", "pump_power"),
    power("Blower power", "blower_power"),
  ];
  for (const { name, value, fault } of ours) if (value !== UNKNOWN || fault) seen.add(name);
  const [values, units] = [status.extras, status.extra_units].map((table) => new Map(Object.entries(table)));
  const extras = [...new Set([...units.keys(), ...values.keys()])].map((name) =>
    ({ name, verbatim: true, value: significant(values.get(name), 4), unit: unitName(units.get(name) ?? "") }));
  return [...upkeep, ...ours.filter(({ name }) => seen.has(name)), ...extras];
}

function tiles(status) {
  const { faults, decision, tmp_mbar: tmp, tmp_max_mbar: trip, tmp_ceiling_mbar: ceiling } = status;
  const setpoint = (value, unit, decimals) =>
    (value == null ? "" : `${decision.written ? "Setpoint" : "Advised"} ${amount(value, unit, decimals)}`);
  const bounds = [["Ceiling", ceiling], ["Trip", trip]].filter(([, value]) => value != null);
  const fluxNote = status.operation === "constant-tmp" ? "At constant TMP" : setpoint(decision?.flux_lmh, "LMH", 1);
  const noGasSignal = status.gas_m_h == null && !status.stale;
  return [
    {
      name: "TMP", value: amount(tmp, "mbar", 1), unit: shownUnit("mbar"), fault: faults.tmp,
      note: bounds.map(([name, value]) => `${name} ${amount(value, "mbar", 0)}`).join(" · "),
      flag: trip != null && tmp > trip && ["critical", "Above trip"],
      bar: [Math.abs(tmp ?? 0), ...bounds.map(([, value]) => value)].map((value) => value / (1.1 * trip)),
    },
    { name: "Flux", value: amount(status.flux_lmh, "LMH", 1), unit: shownUnit("LMH"), note: fluxNote, fault: faults.flux },
    cakeTile(status),
    { name: "Permeability", value: amount(status.permeability_20c_lmh_bar, "LMH/bar"), unit: shownUnit("LMH/bar"), note: say("Estimated, at 20 °C") },
    {
      name: "Air scour", value: fixed(status.gas_m_h, 2), unit: "m/h", fault: faults.gas,
      note: noGasSignal ? "Not measured" : setpoint(decision?.gas_m_h, "m/h", 2),
    },
    {
      name: "Temperature", value: amount(status.temperature_c, "°C", 1), unit: shownUnit("°C"), fault: faults.temperature,
      note: status.solids_in_use_g_l == null ? "" : `MLSS ${significant(status.solids_in_use_g_l)} g/L`,
    },
  ];
}

function showTiles(id, all, { stale }) {
  const shown = all.map((values) => (stale ? { ...values, note: "Not live", fault: null, flag: null } : values));
  byId(id).hidden = !shown.length;
  fill(byId(id), shown, () => shown.map(tile));
}

export function show(status) {
  const isCleaning = [status.phase, status.decision?.phase].some((phase) => CLEANINGS[status.cleaning].includes(phase));
  const label = status.authority === "observe" ? "Advised" : "Next";
  setText("phase", (!status.stale && (status.step ? words(status.step) : PHASES[status.phase])) || "State unknown");
  fill(byId("condition"), condition(status), () => badge(...condition(status)));
  setText("reason", status.lost ?? say(status.reason));
  byId("next").parentElement.hidden = status.cleaning === "none";
  setText("next-label", `${label} ${cleaningName(status)}${isCleaning ? "" : " in"}`);
  setText("next", status.stale ? UNKNOWN : isCleaning ? "Now" : duration(status.next_clean_s));
  setText("mode", status.lost ? UNKNOWN : modeName(status));
  setText("authority", AUTHORITIES[status.authority]);
  setText("policy", policyName(status.policy));
  showTiles("values", tiles(status), status);
  showTiles("more-values", optionalTiles(status), status);
  byId("instruments").parentElement.hidden = !status.instruments.length;
  fill(byId("instruments"), status.instruments, () => status.instruments.map((text) => element("li", {}, say(text))));
  showAdvice(status);
  showProcess(status);
}

export async function refresh(status) {
  fillTable("recent-events", EVENT_COLUMNS, await newestEvents([], 6), "Nothing has happened yet.");
  upkeep = [...(await todayTiles()), ...upkeepTiles(await get("cleans")).filter(({ value }) => value !== UNKNOWN)];
  await refreshAdvice(status);
  const timeline = await loadTimeline(status, lastSpan(status, 3600));
  const panels = [status.operation === "constant-tmp" ? PANELS.flux : PANELS.tmp, PANELS.cake];
  const figure = timeline && trendFigure(timeline, panels, { heightPx: byId("recent-plot").clientHeight, evenly: true });
  await draw(byId("recent-plot"), figure, "No measurements are stored for the last hour.");
}
