// Numbers, times and names as people read them. An unknown value is a dash.

import { converted, decimalsIn, say, toLocal } from "./units.js";

export const UNKNOWN = "–";
const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

const withMinus = (text) => text.replace(/^-(?=[0.]*$)/, "").replace("-", "−");
const twoDigits = (value) => String(value).padStart(2, "0");

export const fixed = (value, decimals = 1) => (value == null ? UNKNOWN : withMinus(value.toFixed(decimals)));

export function significant(value, digits = 3) {
  if (value == null) return UNKNOWN;
  const [mantissa, exponent] = value.toExponential(digits - 1).split("e");
  const power = Number(exponent);
  if (power > -5 && power < 5) return fixed(value, Math.max(0, digits - 1 - power));
  const raised = String(power).replace("-", "⁻").replace(/\d/g, (digit) => SUPERSCRIPTS[digit]);
  return `${withMinus(mantissa)} × 10${raised}`;
}

/** A value in the API's `unit`, as a number in the unit that is shown. */
export const amount = (value, unit, decimals) =>
  (decimals == null ? significant(converted(value, unit)) : fixed(converted(value, unit), decimalsIn(unit, decimals)));

export function duration(seconds) {
  if (seconds == null) return UNKNOWN;
  const whole = Math.max(0, Math.round(seconds));
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${twoDigits(whole % 60)} s`;
  if (whole < 172800) return `${Math.floor(whole / 3600)} h ${twoDigits(Math.floor(whole / 60) % 60)} min`;
  return `${fixed(whole / 86400)} d`;
}

/** "2025-03-01 14:05:09", in the rig file's time zone or else the browser's. */
export const dateTime = (time) => new Date(toLocal(new Date(time).getTime())).toISOString().slice(0, 19).replace("T", " ");

/** The time of day, or the date if that is not today. */
export function briefTime(time) {
  const [date, clock] = dateTime(time).split(" ");
  return dateTime(Date.now()).startsWith(date) ? clock : date;
}

/** "tmp_max" becomes "TMP max". */
export function words(name) {
  const text = name.replace(/[-_]/g, " ").replace(/\b(tmp|plc)\b/g, (word) => word.toUpperCase());
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** A user's own policy is named by its class. */
export const policyName = (kind) => (kind.includes(":") ? kind.split(":").pop() : words(kind));

const LOGBOOK_KINDS = ["note", "solids", "cleaning"];
const EVENT_TITLES = { "alarm-cleared": "Cleared", "alarm-acknowledged": "Acknowledged", refusal: "Refused", note: "Note" };

/** An event as one line that makes sense without its other fields. */
export function eventText(event) {
  const titles = { ...EVENT_TITLES, solids: `Laboratory solids ${event.new}`, cleaning: "Chemical clean" };
  if (event.kind === "mode" && event.new) titles.mode = event.new === "starting" ? "No PLC data" : words(event.new);
  return [titles[event.kind], LOGBOOK_KINDS.includes(event.kind) ? event.message : say(event.message)].filter(Boolean).join(": ");
}

export const unitName = (unit) => unit.replace(/\^2/g, "²").replace(/\^3/g, "³");

export const cleaningName = (status) => ({ backwash: "backwash", relax: "relaxation" })[status.cleaning] ?? "cleaning";
