// Designs as text: the table, the marked ones side by side, the one pointed at, and the download.
const TABLE_ROWS = 100, TABLE_COLUMNS = 60, TIP_ROWS = 36;
let sorting = { at: 0, sign: 1 };

function sortedRows() {
  const { values } = data.columns[sorting.at];
  const byValue = (one, other) => (values[one] === null) - (values[other] === null) || sorting.sign * (values[one] - values[other]);
  return [...view.chosen].sort((one, other) => byValue(one, other) || one - other);
}

function drawTable() {
  const columns = data.columns.slice(0, TABLE_COLUMNS), sorted = sortedRows();
  byId("count").textContent = `${view.chosen.length} of ${view.present.length} designs`;
  const table = document.createElement("table"), head = table.createTHead().insertRow();
  columns.forEach((column, at) => {
    const arrow = at === sorting.at ? (sorting.sign > 0 ? " ▲" : " ▼") : "";
    const onclick = () => {
      sorting = { at, sign: at === sorting.at ? -sorting.sign : 1 };
      drawTable();
    };
    head.append(element("th", column.name + arrow, { onclick }));
  });
  head.append(element("th", ""));
  // A marked design that lies further down is listed first, so that it is always in sight.
  const first = sorted.slice(0, TABLE_ROWS), body = table.createTBody();
  for (const row of [...[...view.marks.keys()].filter((own) => !first.includes(own)), ...first]) {
    const line = body.insertRow();
    line.append(...columns.map((column) => element("td", cellText(column, row))), element("td", nameOf(row)));
    line.ariaSelected = String(view.marks.has(row));
    line.style.background = view.marks.has(row) ? `${view.marks.get(row)}40` : "";
    Object.assign(line, { onclick: () => toggleMark(row), onmouseenter: () => drawMarkedLines(row) });
  }
  body.onmouseleave = () => drawMarkedLines(null);
  const isCut = sorted.length > TABLE_ROWS || columns.length < data.columns.length;
  byId("rows").replaceChildren(table, element("p", isCut ? "The download has the rest too." : ""));
}

// Returns a table with a column for each design.
function sideBySide(rows, most) {
  const table = document.createElement("table"), head = table.createTHead().insertRow(), body = table.createTBody();
  head.append(element("th", ""), ...rows.map((row) => element("th", nameOf(row), { style: `color: ${view.marks.get(row) ?? "#222"}` })));
  for (const column of data.columns.slice(0, most)) {
    body.insertRow().append(element("th", column.name), ...rows.map((row) => element("td", cellText(column, row))));
  }
  if (most < data.columns.length) body.insertRow().append(element("td", `and ${data.columns.length - most} more`));
  return table;
}

function drawMarked() {
  byId("marked").hidden = byId("unmark").hidden = !view.marks.size;
  byId("marked").replaceChildren(...(view.marks.size ? [sideBySide([...view.marks.keys()], 1000)] : []));
}

let mouse = { x: 0, y: 0 };

function drawTip(row) {
  byId("tip").hidden = row === null;
  byId("tip").replaceChildren(...(row === null ? [] : [sideBySide([row], TIP_ROWS)]));
  moveTip(mouse);
}

function moveTip({ x, y }) {
  const tip = byId("tip"), fits = x + 18 + tip.offsetWidth < innerWidth;
  mouse = { x, y };
  tip.style.left = `${Math.max(fits ? x + 18 : x - 18 - tip.offsetWidth, 0)}px`;
  tip.style.top = `${Math.max(Math.min(y + 12, innerHeight - tip.offsetHeight), 0)}px`;
}

function download() {
  const quoted = (cell) => (/[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  const line = (cells) => `${cells.map((cell) => quoted(String(cell ?? ""))).join(",")}\n`;
  const extra = (cell) => (byId("dominated").checked ? [cell] : []);
  const rows = sortedRows().map((row) => [
    ...data.columns.map(({ values, csv }) => (csv ? csv[values[row]] : values[row])),
    ...extra(isDominated(row) ? "False" : "True"),
  ]);
  const text = [[...data.columns.map((column) => column.csvName), ...extra("on the front")], ...rows].map(line).join("");
  // Without the mark, Excel reads UTF-8 as a legacy code page.
  const blob = new Blob([/[^\0-\x7f]/.test(text) ? "\ufeff" : "", text], { type: "text/csv" });
  element("a", "", { href: URL.createObjectURL(blob), download: "designs.csv" }).click();
}
