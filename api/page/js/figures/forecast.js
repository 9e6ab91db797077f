// The forecast with its band, after the recent past.

import { axis, band, colour, line, panelTitle } from "../plot.js";
import { converted, shownUnit } from "../units.js";

const days = (points) => points.map((point) => point.lead_h / 24);

export function forecastFigure({ points, observed, method, limit, peak_ratio, quantity, unit, band_probability, earliest_limit_d }) {
  if (!points.length && observed.length < 2) return null;
  const column = (rows, key) => rows.map((row) => converted(row[key], unit));
  const data = [
    line("Observed", days(observed), column(observed, "value")),
    band(`${100 * band_probability}% band`, days(points), column(points, "low"), column(points, "high")),
    line(method === "no change" ? "No change" : "Forecast", days(points), column(points, "value"), { dash: "dash" }),
  ].filter(({ y }) => y.length);
  // A limit that is far off would flatten the curve.
  if (earliest_limit_d != null) {
    const ends = [days(observed)[0] ?? 0, days(points).at(-1)];
    data.push(line("Mean at the limit", ends, ends.map(() => converted(limit / peak_ratio, unit)), { dash: "dot", color: colour("muted") }));
  }
  const layout = {
    xaxis: axis({ title: { text: "Days from now", standoff: 4, font: { size: 12 } }, showline: true, zeroline: true, hoverformat: ".2f" }),
    yaxis: axis({ hoverformat: ".4~r" }),
    annotations: [panelTitle(`<b>${quantity === "tmp" ? "Mean TMP" : "Mean flux"}</b>, ${shownUnit(unit)}`, 1)],
  };
  return { data, layout };
}
