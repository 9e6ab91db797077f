// While mbrctl only observes: what it advises, beside what the PLC does.

import { get } from "../client.js";
import { byId, fillTable } from "../dom.js";
import { UNKNOWN, amount, duration, fixed, words } from "../format.js";
import { shownUnit } from "../units.js";

const CYCLES_READ = 30;
const COLUMNS = [["Setting", ([name]) => name], ["The PLC does", ([, does]) => does, "number"], ["mbrctl advises", ([, , advice]) => advice, "number"]];

let cycles = [];
let filtering = {};

const isObserving = (status) => status.authority === "observe" || status.mode === "observing";

function cycleRows({ cleaning, decision }) {
  if (cleaning === "none") return [];
  const last = (phase) => cycles.findLast((cycle) => cycle.clean_phase === phase)?.clean_time_s;
  const rows = [["Filtration time", cycles.at(-1)?.filter_time_s, decision.filter_time_s]];
  if (cleaning !== "backwash") rows.push(["Relaxation time", last("relax"), decision.relax_time_s ?? decision.clean_time_s]);
  if (cleaning !== "relax") rows.push(["Backwash time", last("backwash"), decision.clean_time_s]);
  const times = rows.map(([name, ...values]) => [name, ...values.map(duration)]);
  if (cleaning !== "mixed") return times;
  const [before, latest] = [...cycles.keys()].filter((at) => cycles[at].clean_phase === "backwash").slice(-2);
  const isUnbroken = cycles[latest]?.number - cycles[before]?.number === latest - before; // A restart may hide a backwash.
  const every = (count) => (count > 0 ? `${count} cycles` : UNKNOWN);
  return [...times, [words("backwash every"), every(isUnbroken ? latest - before : 0), every(decision.backwash_every)]];
}

export function showAdvice(status) {
  const { decision } = status;
  const isShown = isObserving(status) && !status.stale && Boolean(decision);
  byId("advice").parentElement.hidden = !isShown;
  if (!isShown) return;
  if (status.phase === "filter") filtering = status;
  const flux = (value) => (value == null ? UNKNOWN : `${amount(value, "LMH", 1)} ${shownUnit("LMH")}`);
  const gas = (value) => (value == null ? UNKNOWN : `${fixed(value, 2)} m/h`);
  const rows = [
    ...cycleRows(status),
    decision.flux_lmh != null && ["Flux", flux(filtering.flux_lmh), flux(decision.flux_lmh)],
    decision.gas_m_h != null && ["Air scour", gas(status.gas_m_h), gas(decision.gas_m_h)],
  ];
  fillTable("advice", COLUMNS, rows.filter(Boolean), "This policy has nothing to advise on this rig.");
}

export async function refreshAdvice(status) {
  if (isObserving(status)) cycles = await get("cycles", { limit: CYCLES_READ });
}
