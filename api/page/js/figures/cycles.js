// Figures with one column for each cycle.

import { dateTime } from "../format.js";
import { axis, colour, line, panelTitle } from "../plot.js";

const PER_M = 1e12;
const LAYERS = [
  ["Membrane", "membrane_resistance_per_m", "#cfd3d7", ""],
  ["Internal", "internal_resistance_per_m", "#9aa2aa", "/"],
  ["External", "external_resistance_per_m", "#838c95", ""],
  ["Cake", "cake_resistance_per_m", "#48515a", ""],
];

/** Numbers start again when the service does, so cycles are placed by their order. */
function cycleAxis(cycles) {
  const stride = Math.ceil(cycles.length / 10);
  const tickvals = [...cycles.keys()].filter((at) => at % stride === 0);
  return axis({
    tickvals, ticktext: tickvals.map((at) => cycles[at].number), range: [-0.6, Math.max(cycles.length, 12) - 0.4],
    showgrid: false, showline: true, title: { text: "Cycle", standoff: 4, font: { size: 12 } }, unifiedhovertitle: { text: "%{customdata}" },
  });
}

const placed = (cycles) => ({
  x: [...cycles.keys()],
  customdata: cycles.map((cycle) => `Cycle ${cycle.number}, ended ${dateTime(cycle.end)}`),
});

const cleanings = (cycles) => [...cycles.keys()].filter((at) => cycles[at].after_chemical_cleaning).map((at) => ({
  type: "line", x0: at - 0.5, x1: at - 0.5, y0: 0, y1: 1, yref: "paper", line: { dash: "dash", width: 1.5 },
  label: { text: "Chemical clean", font: { size: 11 }, textposition: "end", xanchor: "right", yanchor: "top", textangle: 0 },
}));

export function splitFigure(cycles) {
  if (cycles.every((cycle) => cycle.cake_resistance_per_m == null)) return null;
  const data = LAYERS.map(([name, key, color, shape]) => ({
    type: "bar", name, ...placed(cycles), y: cycles.map((cycle) => (cycle[key] == null ? null : cycle[key] / PER_M)),
    marker: { color, pattern: { shape, size: 5, solidity: 0.3, bgcolor: color, fgcolor: "#f5f6f7" } }, yhoverformat: ".3~r",
  }));
  const layout = {
    barmode: "stack", bargap: 0.2, xaxis: cycleAxis(cycles), yaxis: axis(), shapes: cleanings(cycles),
    annotations: [panelTitle("10¹² m⁻¹", 1)],
  };
  return { data, layout };
}

/** The blower takes many times what the pump does, so each has its own scale. */
export function energyFigure(cycles) {
  const machines = [["Pump", "pump_kwh_m3"], ["Blower", "blower_kwh_m3"]].filter(([, key]) => cycles.some((cycle) => cycle[key]));
  if (!machines.length) return null;
  const domains = machines.length > 1 ? [[0.57, 1], [0, 0.43]] : [[0, 1]];
  const { x, customdata } = placed(cycles);
  const data = machines.map(([name, key], at) => line(name, x, cycles.map((cycle) => cycle[key]), {}, {
    customdata, mode: "lines+markers", marker: { size: 5, color: colour("ink") }, yaxis: at ? "y2" : "y", yhoverformat: ".3~r",
  }));
  const [yaxis, yaxis2] = domains.map((domain) => axis({ domain, nticks: 4, rangemode: "tozero", exponentformat: "none", automargin: true }));
  const layout = {
    xaxis: { ...cycleAxis(cycles), anchor: "free", position: 0 }, yaxis, ...(yaxis2 && { yaxis2 }), showlegend: false,
    annotations: machines.map(([name], at) => panelTitle(`<b>${name}</b>, kWh/m³`, domains[at][1])),
  };
  return { data, layout };
}
