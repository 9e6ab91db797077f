// The small displays that several views use.

import { element } from "./dom.js";
import { words } from "./format.js";

const MARKS = { critical: "■", warning: "▲", info: "●", lost: "✕", normal: "✓" };
const RANKS = { critical: 0, warning: 1, info: 2 };

export const marked = (kind, text = words(kind)) => `${MARKS[kind]} ${text}`;

export const badge = (kind, text) => element("span", { className: `badge ${kind}` }, marked(kind, text));

export const byUrgency = (alarms) =>
  [...alarms].sort((a, b) => RANKS[a.severity] - RANKS[b.severity] || !!a.acknowledged - !!b.acknowledged);

/** A bar filled to `share`, with a tick at each of `marks`. All run from 0 to 1. */
export function gauge(share, ...marks) {
  const percent = (value) => `${100 * Math.min(Math.max(value, 0), 1)}%`;
  const [level, ticks] = [element("i"), marks.map(() => element("b"))];
  level.style.width = percent(share);
  ticks.forEach((tick, at) => (tick.style.left = percent(marks[at])));
  return element("span", { className: "gauge", ariaHidden: "true" }, level, ...ticks);
}

/** A key value. `fault` takes the place of the note, and a `flag` is a badge above it. A `verbatim` name keeps its case. */
export function tile({ name, value, unit = "", note = "", bar, fault, flag, verbatim = false }) {
  return element(
    "div", { className: fault ? "card tile bad" : "card tile" },
    element("h2", { className: verbatim ? "verbatim" : "" }, name),
    element("p", { className: "value" }, value, element("span", { className: "unit" }, unit)),
    bar ? gauge(...bar) : null,
    flag && !fault ? element("p", {}, badge(...flag)) : null,
    element("p", { className: "muted" }, fault ? marked("lost", `Bad signal: ${fault}`) : note),
  );
}
