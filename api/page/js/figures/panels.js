// What each panel of a trend draws.

import { band, colour, line } from "../plot.js";

const rounded = (value) => (value == null ? null : Math.round(value * 1e4) / 1e4);
const column = (points, key) => points.map((point) => rounded(point[key]));
const isGathered = (points) => points.some((point) => point.samples > 60);

/** Leaves out the moments in which the pump gathers speed: they say nothing of the membrane. */
export function withoutRamps(points) {
  return points.map((point, at) => {
    const hasJustStarted = points.slice(Math.max(0, at - 2), at + 1).some((other) => other.filter_share < 1);
    const next = points[at + 2] ?? { flux_lmh: Infinity, tmp_max_mbar: Infinity };
    const isRamp = hasJustStarted && point.flux_lmh < 0.97 * next.flux_lmh && point.tmp_max_mbar <= next.tmp_max_mbar;
    return isRamp && point.phase !== "stop" && !isGathered([point]) ? {} : point;
  });
}

/**
 * The mean over filtration, with the peaks once a point stands for many samples. While the pump
 * stands, as after a trip, the gauge's reading takes its place.
 */
function measured(x, points, [mean, lowest, highest], withCleaning) {
  const anyPhase = (point) => point[mean] ?? (point.phase === "backwash" ? point[lowest] : point[highest]) ?? null;
  const values = points.map((point) => (withCleaning || point.phase === "stop" ? anyPhase(point) : rounded(point[mean])));
  const peaks = points.map((point, at) => (values[at] == null ? null : point[highest]));
  const range = band(withCleaning ? "Range" : "Up to peak", x, withCleaning ? column(points, lowest) : values, peaks);
  const outline = { width: 0.5, color: colour("mid") };
  return [{ ...range, line: outline, showlegend: isGathered(points) }, line("Measured", x, values)];
}

function cake(x, points) {
  const edge = (sign) => points.map(({ cake_g_m2: mass, cake_sd_g_m2: sd }) =>
    (mass == null || sd == null ? null : rounded(Math.max(0, mass + sign * 2 * sd))));
  return [
    band("Likely range", x, edge(-1), edge(1)),
    line("Estimate", x, column(points, "cake_g_m2")),
    line("Target", x, column(points, "cake_target_g_m2"), { dash: "dash", color: colour("muted") }),
  ];
}

export const PANELS = {
  tmp: {
    name: "TMP", unit: "mbar", weight: 3, followsPump: true,
    traces: (x, points, withCleaning) => [
      ...measured(x, points, ["tmp_mbar", "tmp_min_mbar", "tmp_max_mbar"], withCleaning),
      line("Predicted", x, column(points, "tmp_predicted_mbar"), { dash: "dot", color: "#5c7a99" }),
    ],
  },
  flux: {
    name: "Flux", unit: "LMH", weight: 1.5, followsPump: true, fromZero: true,
    traces: (x, points, withCleaning) => measured(x, points, ["flux_lmh", "flux_min_lmh", "flux_max_lmh"], withCleaning),
  },
  permeability: {
    name: "Permeability at 20 °C", unit: "LMH/bar", weight: 1.5,
    traces: (x, points) => [line("Permeability", x, column(withoutRamps(points), "permeability_20c_lmh_bar"))],
  },
  gas: {
    name: "Air scour", unit: "m/h", weight: 1, fromZero: true,
    traces: (x, points) => [line("Air scour", x, column(points, "gas_m_h"))],
  },
  cake: { name: "Cake", unit: "g/m²", weight: 2.5, traces: cake },
};
