// The plant's results, day by day: water against the demand, energy, air, cleans and cost.

import { get } from "../client.js";
import { byId, element, fill, fillTable, setText } from "../dom.js";
import { downloadCsv } from "../download.js";
import { UNKNOWN, fixed, significant } from "../format.js";
import { axis, colour, draw, line, panelTitle } from "../plot.js";
import { tile } from "../widgets.js";
import { trialReport } from "./trial.js";

const DAYS_SHOWN = 62;
const REFRESH_MS = 10000;
const NOTHING = "Nothing has been recorded yet.";

let rig;
let loaded = { at: -Infinity, days: [] };

const figure = (value) => (Math.abs(value) >= 1000 ? fixed(value, 0) : value === 0 ? "0" : significant(value));
const shareOfDemand = (day) => (day.demand_m3 > 0 && !day.tank_overflowed ? (100 * day.net_permeate_m3) / day.demand_m3 : null);
const savedShare = (day) => (day.saving_kwh + day.energy_kwh > 0 && day.saving_kwh != null ? (100 * day.saving_kwh) / (day.saving_kwh + day.energy_kwh) : null);

// A column that no day has a value for is left out.
const COLUMNS = [
  ["Recorded, h", (day) => day.recorded_h, fixed],
  ["Permeate, m³", (day) => day.net_permeate_m3, figure],
  ["Demand, m³", (day) => day.demand_m3, figure],
  ["Of demand, %", shareOfDemand, (share) => fixed(share, 0)],
  ["Tank", (day) => day.tank_overflowed || null, () => "▲ Overflowed"],
  ["Energy, kWh", (day) => day.energy_kwh, figure],
  ["kWh/m³", (day) => day.kwh_m3, figure],
  ["Air, m³", (day) => day.air_m3, figure],
  ["Chemical cleans", (day) => day.cleans, String],
  ["Cost", (day) => day.cost, figure],
  ["Cost per m³", (day) => day.cost_per_m3, figure],
  ["Saved against baseline, %", savedShare, (share) => fixed(share, 0)],
];

/** The last days, fetched no more often than they change. */
async function lastDays() {
  if (performance.now() - loaded.at > REFRESH_MS || !loaded.days.at(-1)?.recorded_h) {
    loaded = { days: await get("days", { limit: DAYS_SHOWN }), at: performance.now() };
  }
  return loaded.days;
}

/** Those that the overview shows too. */
function mainTiles(today) {
  const share = shareOfDemand(today);
  const water = share == null ? `In ${fixed(today.recorded_h)} h` : `${fixed(share, 0)}% of the demand`;
  const machines = today.blower_kwh == null ? ", pump only" : "";
  return [
    { name: "Permeate today", value: figure(today.net_permeate_m3), unit: "m³", note: today.tank_overflowed ? "▲ The tank overflowed" : water },
    { name: "Energy today", value: figure(today.energy_kwh), unit: "kWh", note: `${figure(today.kwh_m3)} kWh/m³${machines}` },
  ];
}

export const todayTiles = async () => mainTiles((await lastDays()).at(-1));

function tiles(today) {
  const perWater = (value) => (today.net_permeate_m3 > 0 ? figure(value / today.net_permeate_m3) : UNKNOWN);
  const share = savedShare(today);
  return [
    ...mainTiles(today),
    today.air_m3 != null && { name: "Air today", value: figure(today.air_m3), unit: "m³", note: `SADp ${perWater(today.air_m3)} m³/m³` },
    today.cost != null && { name: "Cost today", value: figure(today.cost), note: `${figure(today.cost_per_m3)} per m³${today.cleans ? ", with today's cleans in full" : ""}` },
    { name: "Chemical cleans today", value: String(today.cleans) },
    share != null && {
      name: share < 0 ? "Extra energy today" : "Energy saved today", value: fixed(Math.abs(share), 0), unit: "%", note: "Against the rig file's baseline",
    },
  ].filter(Boolean);
}

function byDay(days, title, name, key, more = () => []) {
  if (!days.some((day) => day[key])) return null;
  const x = days.map((day) => day.date);
  const bars = { type: "bar", name, x, y: days.map((day) => day[key]), marker: { color: colour("mid") }, yhoverformat: ".3~r" };
  const data = [bars, ...more(x).filter(({ y }) => y.some((value) => value != null))];
  const ticks = x.filter((_, at) => (x.length - 1 - at) % Math.ceil(x.length / 6) === 0);
  const xaxis = axis({ type: "category", tickvals: ticks, ticktext: ticks.map((date) => date.slice(5)), range: [-0.6, Math.max(x.length, 7) - 0.4], showgrid: false, showline: true });
  return { data, layout: { xaxis, yaxis: axis(), showlegend: data.length > 1, annotations: [panelTitle(title, 1)] } };
}

export async function refresh(status) {
  rig = status.rig;
  const [days, { trial }] = await Promise.all([lastDays(), get("learning")]);
  const values = tiles(days.at(-1));
  const known = COLUMNS.filter(([, value]) => days.some((day) => value(day) != null));
  const columns = known.map(([name, value, show]) => [name, (day) => (value(day) == null ? UNKNOWN : show(value(day))), "number"]);
  fill(byId("day-values"), values, () => values.map(tile));
  fillTable("day-table", [["Day", (day) => day.date, "fit"], ...columns], days.toReversed(), NOTHING);
  const hasBaseline = days.some((day) => day.saving_kwh != null);
  setText("day-note", `Totals cover the hours in which mbrctl saw the rig. ${hasBaseline || trial ? "" : "No saving is shown: that takes a [trial], or a baseline under [energy] in the rig file."}`);
  byId("day-trial").parentElement.hidden = !trial;
  fill(byId("day-trial"), [trial], () => (trial ? trialReport(trial) : element("p")));
  const seen = days.filter((day) => day.recorded_h);
  const demand = (x) => [line("Demand", x, seen.map((day) => day.demand_m3), {}, {
    mode: "markers", marker: { symbol: "diamond", size: 9, color: colour("ink") }, yhoverformat: ".3~r",
  })];
  await draw(byId("water-plot"), byDay(seen, "m³", "Permeate", "net_permeate_m3", demand), NOTHING);
  await draw(byId("day-energy-plot"), byDay(seen, "kWh/m³", "Energy", "kwh_m3"), NOTHING);
}

byId("export-days").onclick = () => rig && downloadCsv(rig, { table: "days" });
