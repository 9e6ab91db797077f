// Draws with Plotly in the page's greys. The library is large, so it loads at first use.

import { element, empty } from "./dom.js";

const LONGEST_PAUSE_MS = 10000;
const style = getComputedStyle(document.documentElement);
export const colour = (name) => style.getPropertyValue(`--${name}`).trim();

/** Plotly reads tags in labels, so users' text must be escaped. */
export const plainText = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

export const axis = (more = {}) => ({
  gridcolor: "#dfe2e5", linecolor: colour("mid"), zeroline: false, fixedrange: true, ...more,
});

export const line = (name, x, y, pen = {}, more = {}) => ({
  type: "scatter", mode: "lines", name, x, y, line: { color: colour("ink"), width: 1.5, ...pen }, ...more,
});

/** One closed shape for each unbroken run, since Plotly would fill across a gap. */
export function band(name, x, low, high, more = {}) {
  const runs = [[]];
  x.forEach((_, at) => (low[at] == null || high[at] == null ? runs.push([]) : runs.at(-1).push(at)));
  const outline = runs.filter((run) => run.length).flatMap((run) => [
    ...run.map((at) => [x[at], high[at]]), ...run.reverse().map((at) => [x[at], low[at]]), [null, null],
  ]);
  const look = { fill: "toself", fillcolor: "rgba(86,95,104,0.2)", hoverinfo: "skip", ...more };
  return line(name, outline.map(([at]) => at), outline.map(([, value]) => value), { width: 0 }, look);
}

/** The title of a panel whose top edge is at `y`, with its legend on the same line. */
export const panelTitle = (text, y) => ({
  text, x: 0, y, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false,
  font: { color: colour("ink") },
});

export const legendAt = (y) => ({
  orientation: "h", x: 1, y, xanchor: "right", yanchor: "bottom", traceorder: "normal",
  bgcolor: "rgba(0,0,0,0)", itemclick: false, itemdoubleclick: false,
});

let loading;
const drawnAt = new WeakMap();

function library() {
  loading ??= new Promise((onload, fail) => {
    const onerror = () => {
      loading = null;
      fail(new Error("The plotting library did not load."));
    };
    document.head.append(element("script", { src: "page/plotly.js", onload, onerror }));
  });
  return loading;
}

/** `figure` is {data, layout}, or null to show `whenEmpty` in its place. */
export async function draw(node, figure, whenEmpty) {
  if (!figure) {
    if (node.data) Plotly.purge(node);
    return node.replaceChildren(empty(whenEmpty));
  }
  await library();
  if (!node.offsetWidth) return;
  node.querySelector(".empty")?.remove();
  const isNarrow = node.clientWidth < 480; // The legend then goes above the title.
  const layout = {
    width: node.clientWidth, height: node.clientHeight, margin: { l: 52, r: 8, t: 26, b: 40 },
    font: { family: style.fontFamily, size: 12, color: colour("muted") },
    paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "#fbfbfc", legend: legendAt(isNarrow ? 1.1 : 1), showlegend: true,
    hovermode: "x unified", hoversubplots: "axis", hoverlabel: { bgcolor: "#fff", font: { color: colour("ink") } },
    ...figure.layout,
  };
  // Redrawing would end a drag, or close the label that the operator is reading.
  const isInUse = node.matches(":active") || node.querySelector(".hoverlayer > .legend");
  if (isInUse && performance.now() - drawnAt.get(node) < LONGEST_PAUSE_MS) return;
  drawnAt.set(node, performance.now());
  await Plotly.react(node, figure.data, layout, { displayModeBar: false, showTips: false, doubleClick: false });
}
