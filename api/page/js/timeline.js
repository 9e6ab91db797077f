// Fetches a stretch of the trend, and lays it on a time axis.
//
// The axis is local time. Where a simulator runs faster than real time it is the plant's clock,
// so that a cycle of ten minutes still looks ten minutes long.

import { get } from "./client.js";
import { dateTime } from "./format.js";
import { toLocal, toUtc } from "./units.js";

const POINTS = 900;
const LEAST_GAP_MS = 45000;
const MOST_EVENTS = 300;
const MARKED_KINDS = ["alarm-raised", "change", "note", "solids", "cleaning"];

export const asQuery = ({ from, to }) => ({ from: new Date(from).toISOString(), to: new Date(to).toISOString() });

/** The real time in which the last `span_s` of plant time passed. */
export function lastSpan(status, span_s) {
  const to = Date.parse(status.time) + 1;
  return { from: to - (1000 * span_s) / status.speed, to };
}

/** Reads off a line through `points`, which rise in both `given` and `wanted`. */
function interpolate(points, given, wanted, value) {
  const after = points.findIndex((point) => point[given] >= value);
  if (after <= 0) return points.at(after)[wanted];
  const [a, b] = [points[after - 1], points[after]];
  return a[wanted] + ((b[wanted] - a[wanted]) * (value - a[given])) / (b[given] - a[given]);
}

const localClock = { x: toLocal, utc: toUtc };

function plantClock(points) {
  const pairs = points.map((point) => ({ utc: Date.parse(point.time), x: 1000 * point.timeline_s }));
  return { x: (utc) => interpolate(pairs, "utc", "x", utc), utc: (x) => interpolate(pairs, "x", "utc", x) };
}

/** Puts a point with no values wherever the history has a gap, which breaks the lines there. */
function withGaps(points) {
  const steps = points.slice(1).map((point, at) => point.x - points[at].x).sort((a, b) => a - b);
  const usual = steps[Math.floor(steps.length * 0.75)] ?? 1000;
  return points.flatMap((point, at) =>
    points[at + 1]?.x - point.x > Math.max(4 * usual, LEAST_GAP_MS) ? [point, { x: point.x + usual }] : [point]);
}

/** Null where nothing is stored. A history much shorter than the range fills the axis. */
export async function loadTimeline(status, range) {
  const trend = (from) => get("trend", { ...asQuery({ from, to: range.to }), points: POINTS });
  let { from } = range;
  let points = await trend(from);
  if (!points.length) return null;
  const first = Date.parse(points[0].time);
  if (first - from > (range.to - from) / 2) points = await trend((from = first));
  if (!points.length) return null;
  const events = await get("events", { to: asQuery(range).to, kind: MARKED_KINDS, limit: MOST_EVENTS });
  const onPlantClock = status.speed > 1 && points.every((point, at) => point.timeline_s >= (points[at - 1]?.timeline_s ?? 0));
  const clock = onPlantClock ? plantClock(points) : localClock;
  const placed = (row) => ({ ...row, x: clock.x(Date.parse(row.time)) });
  return {
    points: withGaps(points.map(placed)),
    events: events.filter((event) => Date.parse(event.time) >= from).map(placed),
    extent: [clock.x(from), clock.x(range.to)],
    onPlantClock,
    note: from > range.from ? `Nothing is stored in this range before ${dateTime(from)}.` : "",
    utcOf: clock.utc,
  };
}
