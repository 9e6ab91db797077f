// The trend figure: panels on one time axis, with phases shaded and events marked.

import { eventText } from "../format.js";
import { axis, colour, legendAt, panelTitle, plainText } from "../plot.js";
import { converted, say, shownUnit } from "../units.js";
import { byUrgency } from "../widgets.js";
import { withoutRamps } from "./panels.js";

const SHADED_PHASES = ["backwash", "relax", "stop"];
const LEAST_SHADED_SHARE = 0.34;
const TITLE_PX = 30;
const EVENT_ROW_PX = 22;
const SYMBOLS = { "alarm-raised": "triangle-up", change: "diamond" };
const DAY_MS = 86400000;

const stamp = (x) => new Date(x).toISOString().slice(0, -1);

/** In a template, Plotly would fill in a "%{y}" that is part of a name. */
const literal = (text) => text.replaceAll("%", "&#37;");

function shading(points, phase, [bottom, top]) {
  const isShaded = (point) => point?.[`${phase}_share`] >= LEAST_SHADED_SHARE;
  const edges = points.slice(0, -1).map((point, at) => {
    if (!isShaded(point)) return "";
    const opening = at && isShaded(points[at - 1]) ? "" : `M${stamp(point.x)},${bottom}V${top}`;
    const goesOn = isShaded(points[at + 1]) && at + 2 < points.length;
    return opening + (goesOn ? "" : `H${stamp(points[at + 1].x)}V${bottom}Z`);
  });
  // In a path, Plotly takes an underscore between date and time.
  const path = edges.join("").replaceAll("T", "_");
  return path ? [{ type: "path", path, yref: "paper", fillcolor: colour(phase), opacity: 0.6, line: { width: 0 }, layer: "below" }] : [];
}

function eventMarks(inOrder, yaxis) {
  const events = byUrgency(inOrder).reverse(); // The gravest is drawn on top.
  const ink = (event) => (event.kind === "alarm-raised" && event.severity !== "info" ? event.severity : "muted");
  return {
    type: "scatter", mode: "markers", yaxis, showlegend: false, cliponaxis: false,
    x: events.map((event) => stamp(event.x)), y: events.map(() => 0),
    text: events.map((event) => plainText(eventText(event).slice(0, 120))), hovertemplate: "%{text}<extra></extra>",
    marker: {
      size: 11, symbol: events.map((event) => SYMBOLS[event.kind] ?? "circle"),
      color: events.map((event) => colour(ink(event))),
    },
  };
}

/** A steady value is drawn as a level, not as magnified noise. */
const zeroBased = (traces) => ({ autorangeoptions: { include: [0, 1.2 * Math.max(...traces.at(-1).y)] } });

function timeAxis({ extent, onPlantClock }) {
  const plantFormat = extent[1] > DAY_MS ? "day %-j, %H:%M" : "%H:%M";
  return axis({
    type: "date", range: extent.map(stamp), anchor: "free", position: 0, showline: true, ticks: "outside",
    showspikes: true, spikemode: "across", spikethickness: 1, spikedash: "solid", spikecolor: colour("mid"),
    ...(onPlantClock && {
      tickformat: extent[1] - extent[0] < 360000 ? `${plantFormat}:%S` : plantFormat, hoverformat: `${plantFormat}:%S`,
      title: { text: "Plant time (simulated, faster than real time)", font: { size: 11 }, standoff: 4 },
    }),
  });
}

/** In the unit that is shown. A user's own tag keeps its name and unit. */
function inShownUnit(panel) {
  if (panel.verbatim) return panel;
  const drawn = panel.drawn.map((trace) => ({ ...trace, y: trace.y.map((value) => converted(value, panel.unit)) }));
  return { ...panel, drawn, name: say(panel.name), unit: shownUnit(panel.unit) };
}

/** The panels that have something to show, each with its traces as `drawn`. */
export function withValues({ points }, panels, withCleaning = false) {
  const x = points.map((point) => stamp(point.x));
  const shown = (panel) => (panel.followsPump && !withCleaning ? withoutRamps(points) : points);
  const hasValues = ({ y }) => y.some((value) => value != null);
  return panels
    .map((panel) => ({ ...panel, drawn: panel.drawn ?? panel.traces(x, shown(panel), withCleaning).filter(hasValues) }))
    .filter((panel) => panel.drawn.length);
}

/** A panel with nothing to show is left out. */
export function trendFigure(timeline, wanted, { heightPx, withCleaning = false, zoomable = false, evenly = false }) {
  const { points, events } = timeline;
  const panels = withValues(timeline, wanted, withCleaning).map(inShownUnit).map((panel) => (evenly ? { ...panel, weight: 1 } : panel));
  if (!panels.length) return null;

  const margin = { l: 52, r: 8, t: 4, b: 44 };
  const pixel = 1 / (heightPx - margin.t - margin.b);
  const layout = { margin, xaxis: { ...timeAxis(timeline), fixedrange: !zoomable }, annotations: [], shapes: [] };
  const perWeight = (1 - (EVENT_ROW_PX + TITLE_PX * panels.length) * pixel) / panels.reduce((sum, { weight }) => sum + weight, 0);
  const data = [];
  let bottom = 1;
  panels.forEach(({ name, unit, weight, fromZero, alwaysNamed, drawn: traces }, at) => {
    const [suffix, top] = [at ? at + 1 : "", bottom - TITLE_PX * pixel];
    bottom = top - weight * perWeight;
    layout[`yaxis${suffix}`] = axis({ domain: [bottom, top], nticks: Math.max(3, Math.round((top - bottom) / pixel / 24)), ...(fromZero && zeroBased(traces)) });
    layout.shapes.push(...SHADED_PHASES.flatMap((phase) => shading(points, phase, [bottom, top])));
    layout[`legend${suffix}`] = legendAt(top);
    layout.annotations.push(panelTitle(`<b>${name}</b>${unit && `, ${unit}`}`, top));
    const hasLegend = alwaysNamed || traces.filter((trace) => trace.showlegend !== false).length > 1;
    data.push(...traces.map((trace) => ({
      ...trace, yaxis: `y${suffix}`, legend: `legend${suffix}`, showlegend: hasLegend && trace.showlegend !== false,
      ...(!trace.fill && { hovertemplate: `${literal(hasLegend ? `${name}, ${trace.name.toLowerCase()}` : name)}: %{y:.4~r} ${literal(unit)}<extra></extra>` }),
    })));
  });
  layout[`yaxis${panels.length + 1}`] = axis({ domain: [0, bottom], range: [-1, 1], visible: false });
  data.push(eventMarks(events, `y${panels.length + 1}`));
  return { data, layout };
}
