// Experiments: the plan of each, the one that is running, and what the last ones found.

import { change } from "../change.js";
import { get } from "../client.js";
import { byId, element, fill, fillTable, setText } from "../dom.js";
import { PANELS } from "../figures/panels.js";
import { trendFigure } from "../figures/trend.js";
import { amount, dateTime, duration, fixed, significant, words } from "../format.js";
import { axis, colour, draw, line, panelTitle } from "../plot.js";
import { loadTimeline } from "../timeline.js";
import { converted, say } from "../units.js";
import { gauge } from "../widgets.js";

const form = byId("experiment-form");
const PURPOSES = {
  "flux-step": "Steps the flux up and down, to find the critical flux.",
  "clean-water": "Finds the membrane's resistance and the gauge's offset. The membrane must stand in clean water.",
  calibrate: "Varies the cycle, to find the fouling model.",
};
const usual = (value, decimals) => (value == null ? "Usual" : fixed(value, decimals));
const planColumns = () => [
  ["Step", (step) => words(step.role)],
  [say("Flux, LMH"), (step) => (step.flux_lmh == null ? "Usual" : amount(step.flux_lmh, "LMH", 1)), "number"],
  ["Air, m/h", (step) => usual(step.gas_m_h, 2), "number"],
  ["Rest", (step) => duration(step.rest_s), "number"],
  ["Filtration", (step) => duration(step.filter_s), "number"],
  ["Cleaning", (step) => duration(step.clean_s), "number"],
];
const RESULT_COLUMNS = [
  ["Time", (result) => dateTime(result.time), "fit"],
  ["Experiment", (result) => words(result.kind), "fit"],
  ["Result", (result) => element("div", {}, say(result.summary), result.model_section ? element("pre", {}, result.model_section) : null), "long"],
];
const SYMBOLS = ["circle", "circle-open", "square", "square-open", "diamond", "diamond-open"];
const dots = (symbol, more = {}) => ({ mode: "lines+markers", marker: { size: 8, symbol, color: colour("ink") }, yhoverformat: ".3~r", ...more });
const titled = (text, more = {}) => axis({ title: { text, standoff: 4, font: { size: 12 } }, showline: true, ...more });

let latest = null;

function planText({ kind, steps, duration_s, may_end_sooner, permeate_lost_l: lost, tmp_max_mbar }) {
  const cost = lost == null ? "" : ` The whole test gives ${significant(Math.abs(lost))} L ${lost < 0 ? "more" : "less"} permeate than usual.`;
  const length = `${may_end_sooner ? "At most " : ""}${steps.length} steps in ${duration(duration_s)}.`;
  return `${PURPOSES[kind]} ${length}${cost} It ends early if TMP passes ${say(`${fixed(tmp_max_mbar, 0)} mbar`)}.`;
}

const chosenPlan = () => latest.plans.find(({ kind }) => kind === form.kind.value);

function showPlan() {
  if (!latest) return;
  const plan = chosenPlan();
  setText("experiment-plan", say(plan.lacking) ?? planText(plan));
  byId("start-experiment").disabled = Boolean(plan.lacking || latest.running);
  fillTable("experiment-steps", planColumns(), plan.lacking ? [] : plan.steps, "");
}

function stepsFigure({ kind, steps, threshold_mbar_min: threshold }) {
  if (!steps.length) return null;
  const [key, title, unit] = kind === "clean-water" ? ["tmp_mbar", "TMP", "mbar"] : ["fouling_rate_mbar_min", "Fouling rate", "mbar/min"];
  const level = converted(threshold, unit);
  const name = (step) => words(step.role) + (step.gas_m_h == null ? "" : `, ${fixed(step.gas_m_h, 2)} m/h`);
  const data = [...new Set(steps.map(name))].map((each, at) => {
    const own = steps.filter((step) => name(step) === each);
    const symbol = SYMBOLS[at % SYMBOLS.length];
    const mode = ["up", "down"].includes(own[0].role) ? "lines+markers" : "markers";
    return line(each, own.map((step) => converted(step.flux_lmh, "LMH")), own.map((step) => converted(step[key], unit)), { dash: own[0].role === "up" ? "solid" : "dot" }, dots(symbol, { mode }));
  });
  const shapes = threshold ? [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: level, y1: level, line: { dash: "dash", width: 1 } }] : [];
  return { data, layout: { xaxis: titled(say("Flux, LMH")), yaxis: axis({ rangemode: "tozero" }), shapes, hovermode: "closest", annotations: [panelTitle(say(`<b>${title}</b>, ${unit}`), 1)] } };
}

function criticalFigure(results) {
  const found = results.flatMap(({ time, by_gas = [] }) => by_gas.map((each) => ({ time, ...each }))).filter((each) => each.critical_flux_lmh != null);
  const name = ({ gas_m_h: gas }) => (gas == null ? "Usual air" : `${fixed(gas, 2)} m/h of air`);
  const data = [...new Set(found.map(name))].map((gas, at) => {
    const own = found.filter((each) => name(each) === gas);
    return line(gas, own.map((each) => dateTime(each.time)), own.map((each) => converted(each.critical_flux_lmh, "LMH")), {}, dots(SYMBOLS[at % SYMBOLS.length]));
  });
  if (data.length === found.length) return null;
  return { data, layout: { xaxis: axis({ type: "date", showline: true }), yaxis: axis(), annotations: [panelTitle(say("LMH"), 1)] } };
}

function progress(running) {
  if (!running) return [element("p", { className: "muted" }, "No experiment is running.")];
  const { kind, step, step_count, elapsed_s, left_s } = running;
  const place = step ? `step ${step} of ${step_count}` : "ending the cycle in progress";
  return [element("p", {}, element("strong", {}, words(kind)), `: ${place}, with at most ${duration(left_s)} to go.`), gauge(elapsed_s / (elapsed_s + left_s))];
}

export async function refresh(status) {
  latest = await get("experiments");
  const { running, results } = latest;
  showPlan();
  fill(byId("experiment-progress"), [running?.step, Math.round(running?.elapsed_s / 10)], () => progress(running));
  byId("stop-experiment").hidden = !running;
  fillTable("experiment-results", RESULT_COLUMNS, results.toReversed(), "No experiment has been run.");
  const shown = running ?? results.at(-1);
  await draw(byId("steps-plot"), shown && stepsFigure(shown), "This appears when a step has ended.");
  await draw(byId("critical-plot"), criticalFigure(results), "This appears after two flux-step experiments.");
  const timeline = running && (await loadTimeline(status, { from: 1000 * running.start_utc_s, to: Date.parse(status.time) + 1 }));
  const live = timeline && trendFigure(timeline, [PANELS.tmp, PANELS.flux], { heightPx: byId("experiment-plot").clientHeight, evenly: true });
  await draw(byId("experiment-plot"), live, "TMP and flux appear here while an experiment runs.");
}

form.kind.onchange = showPlan;
form.onsubmit = (event) => {
  event.preventDefault();
  const plan = chosenPlan();
  change("experiments", { body: { kind: plan.kind }, question: `Start the ${plan.kind} experiment?`, effect: planText(plan) });
};
byId("stop-experiment").onclick = () =>
  change("experiments/stop", { question: "Stop the experiment?", effect: "What it has measured is kept, and the policy takes over." });
