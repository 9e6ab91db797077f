// The units and the time zone that the rig file chose. The API's values never depend on them.

const NUMBERS = /[-+−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?/g;

let display = { units: {}, timezone: null, fixed_offset_s: null };
let zoneClock = null;

/** Null for a name that only the service's machine knows, such as "localtime". */
function clockOf(timeZone) {
  try {
    return new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
  } catch {
    return null;
  }
}

export function useDisplay(chosen) {
  if (chosen.timezone !== display.timezone) {
    const isNamed = chosen.timezone && chosen.fixed_offset_s == null;
    zoneClock = isNamed ? clockOf(chosen.timezone) : null;
  }
  display = chosen;
}

const unit = (name) => (Object.hasOwn(display.units, name) ? display.units[name] : { name, scale: 1, offset: 0 });

/** What is shown in place of the API's unit `name`. */
export const shownUnit = (name) => unit(name).name;

export const converted = (value, name) => (value == null ? null : value * unit(name).scale + unit(name).offset);

/** The decimals that keep about the resolution which `decimals` give in the API's unit. */
export const decimalsIn = (name, decimals) => decimals + Math.max(Math.round(-Math.log10(unit(name).scale)), 0);

/** One of the service's sentences, in the chosen units. Never give it a user's text. */
export function say(sentence, digits = 3, roundingMode = "halfExpand") {
  if (!sentence || !Object.keys(display.units).length) return sentence;
  return sentence.replace(new RegExp(display.pattern, "g"), (whole, amounts, name) => {
    if (!Object.hasOwn(display.units, name)) return whole;
    const value = (text) => Number(converted(Number(text.replace("−", "-").replaceAll(",", "")), name).toPrecision(12));
    const figures = (text) => value(text).toLocaleString("en", { maximumSignificantDigits: digits, useGrouping: false, roundingMode });
    return amounts ? `${amounts.replace(NUMBERS, figures)} ${shownUnit(name)}` : shownUnit(name);
  });
}

export const zoneName = () => (zoneClock || display.fixed_offset_s != null ? display.timezone : null);

function offsetMs(utc) {
  if (display.fixed_offset_s != null) return 1000 * display.fixed_offset_s;
  if (!zoneClock) return -60000 * new Date(utc).getTimezoneOffset();
  const [, sign, hours = 0, minutes = 0] = zoneClock.format(utc).match(/GMT(?:([-+−])(\d\d):(\d\d))?/);
  return (sign === "+" ? 60000 : -60000) * (60 * hours + Number(minutes));
}

/** A local time is held as the UTC time that has the same digits. */
export const toLocal = (utc) => utc + offsetMs(utc);
export const toUtc = (local) => local - offsetMs(local - offsetMs(local));

/** The moment that a date-and-time field names. */
export const typedTime = (field) => (field.value ? toUtc(Date.parse(`${field.value}Z`)) : NaN);
