// Panels for what only some rigs have: a tank, a demand, power meters, a mixed cycle, extra steps
// and the user's own tags.

import { unitName, words } from "../format.js";
import { band, colour, line, plainText } from "../plot.js";

const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];

/** Names come from the rig file, so nothing that an object inherits may answer to one. */
const own = (table, name) => (table && Object.hasOwn(table, name) ? table[name] : null);
const namesIn = (points, key) => [...new Set(points.flatMap((point) => Object.keys(point[key] ?? {})))];

const plain = (name, unit, key, fromZero = true) => ({
  name, unit, weight: 1, fromZero, traces: (x, points) => [line(name, x, points.map((point) => point[key] ?? null))],
});

/** A mean, with its extremes where a point stands for many samples. */
function ranged(name, unit, pick) {
  const traces = (x, points) => {
    const [mean, min, max] = ["mean", "min", "max"].map((key) => points.map((point) => pick(point)?.[key] ?? null));
    return [band("Range", x, min, max, { showlegend: false }), line(name, x, mean)];
  };
  return { name, unit, weight: 1, traces };
}

const steps = {
  name: "Time in extra steps", unit: "%", weight: 1, fromZero: true, alwaysNamed: true,
  traces: (x, points) => namesIn(points, "step_shares").map((step, at) => line(
    plainText(words(step)), x, points.map((point) => (point.samples ? 100 * own(point.step_shares, step) : null)),
    { shape: "hv", dash: DASHES[at % DASHES.length], color: colour(at < DASHES.length ? "ink" : "mid") },
  )),
};

export const channelPanels = (points) => [
  ranged("Level", "m", (point) => ({ mean: point.level_m, min: point.level_min_m, max: point.level_max_m })),
  plain("Demand", "LMH", "demand_lmh"),
  steps,
  plain("Pump power", "W/m²", "pump_power_w_m2"),
  plain("Blower power", "W/m²", "blower_power_w_m2"),
  plain("Relaxation time, set or advised", "s", "relax_time_setpoint_s"),
  plain("Backwash every, set or advised", "cycles", "backwash_every_setpoint"),
  ...namesIn(points, "extras").map((name) => {
    const pick = (point) => own(point.extras, name);
    return { ...ranged(plainText(name), plainText(unitName(pick(points.find(pick)).unit)), pick), verbatim: true };
  }),
];
