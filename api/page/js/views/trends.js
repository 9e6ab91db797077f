// The trends: a span that follows the present or a fixed range, and the export of either.

import { byId, element, setText } from "../dom.js";
import { downloadCsv } from "../download.js";
import { channelPanels } from "../figures/channels.js";
import { PANELS } from "../figures/panels.js";
import { trendFigure, withValues } from "../figures/trend.js";
import { dateTime } from "../format.js";
import { draw } from "../plot.js";
import { asQuery, lastSpan, loadTimeline } from "../timeline.js";
import { warn } from "../toast.js";
import { typedTime } from "../units.js";

const [HOUR, DAY] = [3600, 86400];
const SPANS = { "10 min": 600, "1 h": HOUR, "6 h": 6 * HOUR, "24 h": DAY, "7 d": 7 * DAY, "30 d": 30 * DAY, "1 y": 365 * DAY };
const [plot, form] = [byId("trend-plot"), byId("range")];

let status;
let choice = { span: "1 h" };
let loaded = {};
let isEditing = false;

const chosenRange = () => choice.range ?? lastSpan(status, SPANS[choice.span]);
const typedRange = () => ({ from: typedTime(form.from), to: typedTime(form.to) });

/** A long span is fetched again only when it has moved by about a pixel. */
function isDue(range) {
  if (loaded.choice !== choice || !loaded.timeline?.points.length) return true;
  return range.to - loaded.to > (range.to - Math.max(range.from, loaded.timeline.utcOf(loaded.timeline.extent[0]))) / 1000;
}

function choose(wanted) {
  if (wanted.range && !(wanted.range.from < wanted.range.to)) return warn("“From” must be before “To”.");
  [choice, isEditing] = [wanted, false];
  for (const button of byId("spans").children) button.ariaPressed = button.textContent === choice.span;
  if (status) refresh(status).catch((error) => warn(`The trend could not be loaded: ${error.message}`));
}

function onZoom(changed) {
  const ends = [changed["xaxis.range[0]"], changed["xaxis.range[1]"]];
  if (ends.includes(undefined)) return;
  const [from, to] = ends.map((end) => loaded.timeline.utcOf(Date.parse(`${end.replace(" ", "T")}Z`)));
  choose({ range: { from, to } });
}

export function show(news) {
  status = news;
}

export async function refresh() {
  const [asked, range] = [choice, chosenRange()];
  if (isDue(range)) {
    const timeline = await loadTimeline(status, range);
    if (asked !== choice) return;
    loaded = { choice, timeline, to: range.to };
  }
  if (!isEditing && !form.contains(document.activeElement)) {
    [form.from.value, form.to.value] = [range.from, range.to].map((time) => dateTime(time).replace(" ", "T"));
  }
  const more = loaded.timeline ? withValues(loaded.timeline, channelPanels(loaded.timeline.points)) : [];
  plot.style.setProperty("--more-panels", more.length);
  const panels = [...Object.values(PANELS), ...more];
  const options = { heightPx: plot.clientHeight, withCleaning: byId("whole-range").checked, zoomable: true };
  setText("trend-note", loaded.timeline?.note ?? "");
  await draw(plot, loaded.timeline && trendFigure(loaded.timeline, panels, options), "No measurements are stored for this range.");
  plot.removeAllListeners?.("plotly_relayout");
  plot.on?.("plotly_relayout", onZoom);
}

byId("spans").append(...Object.keys(SPANS).map((span) =>
  element("button", { type: "button", ariaPressed: span === choice.span, onclick: () => choose({ span }) }, span)));
byId("whole-range").onchange = () => choose(choice);
form.oninput = () => (isEditing = true);
form.onsubmit = (event) => {
  event.preventDefault();
  choose({ range: typedRange() });
};
byId("export").onclick = () => {
  if (!status || (isEditing && !form.reportValidity())) return;
  if (isEditing) choose({ range: typedRange() });
  if (!isEditing) downloadCsv(status.rig, { ...asQuery(chosenRange()), table: byId("export-table").value });
};
