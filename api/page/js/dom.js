// Builds elements. All content goes in as text nodes, so no name or note is ever read as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child != null));
  return node;
}

export const empty = (text) => element("p", { className: "empty" }, text);

/** Leaves text that has not changed alone, so that it stays selected and is not announced again. */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const shown = new WeakMap();

/** Fills a node with `build()` only if `data` has changed, so that the keyboard's focus survives. */
export function fill(node, data, build) {
  const key = JSON.stringify(data);
  if (shown.get(node) === key) return;
  shown.set(node, key);
  node.replaceChildren(...[build()].flat());
}

/** Each column is [heading, row => content, optional class]. */
export function table(columns, rows) {
  const headings = columns.map(([name, , className = ""]) => element("th", { className, scope: "col" }, name));
  const cells = (row) => columns.map(([name, cell, className = ""]) => {
    const node = element("td", { className }, cell(row));
    node.dataset.label = name; // A phone shows each row as a card, with no row of headings.
    return node;
  });
  return element(
    "table", {},
    element("thead", {}, element("tr", {}, ...headings)),
    element("tbody", {}, ...rows.map((row) => element("tr", {}, ...cells(row)))),
  );
}

export function fillTable(id, columns, rows, whenEmpty) {
  fill(byId(id), [rows, whenEmpty, columns.map(([name]) => name)], () => (rows.length ? table(columns, rows) : empty(whenEmpty)));
}
