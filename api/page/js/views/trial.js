// What a trial of two policies has shown so far.

import { element, empty, table } from "../dom.js";
import { fixed, policyName, significant } from "../format.js";
import { converted, say } from "../units.js";

const flux = (value) => converted(value, "LMH");
const interval = (low, high) => (low == null ? "Too few pairs" : `${significant(low, 2)} to ${significant(high, 2)}`);

export function trialReport(trial) {
  if (!trial) return empty("No trial is running. A [trial] section in the rig file compares two policies on this membrane.");
  const { difference_low_kwh_m3: low, difference_high_kwh_m3: high } = trial;
  const [candidate, baseline] = [trial.candidate, trial.baseline].map(policyName);
  const winner = high < 0 ? candidate : low > 0 ? baseline : null;
  const share = Math.abs(trial.difference_kwh_m3) / Math.max(trial.baseline_kwh_m3, trial.candidate_kwh_m3);
  const undecided = low == null ? "It is too early to compare." : "No difference in energy is shown so far.";
  const finding = winner ? `${winner} uses ${fixed(100 * share, 0)}% less energy.` : undecided;
  const columns = [
    ["Pairs of blocks", () => String(trial.pairs)],
    [`${baseline} (baseline)`, () => significant(trial.baseline_kwh_m3)],
    [candidate, () => significant(trial.candidate_kwh_m3)],
    ["Difference", () => significant(trial.difference_kwh_m3, 2)],
    ["95% interval", () => interval(low, high)],
    ...(trial.difference_cost_per_m3 == null ? [] : [
      ["Cost difference per m³", () => significant(trial.difference_cost_per_m3, 2)],
      ["95% interval", () => interval(trial.difference_low_cost_per_m3, trial.difference_high_cost_per_m3)],
    ]),
    [say("Net flux difference, LMH"), () => significant(flux(trial.net_flux_difference_lmh), 2)],
    ["95% interval", () => interval(flux(trial.net_flux_difference_low_lmh), flux(trial.net_flux_difference_high_lmh))],
  ];
  const heading = element("p", {}, element("strong", {}, finding), say(" Energies are kWh per net m³, at 20 °C."));
  return [heading, table(columns, [trial]), element("p", { className: "muted" }, trial.caveat)];
}
