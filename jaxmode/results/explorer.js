"use strict";
const FIRST_AXES = 8, TABLE_ROWS = 100, TABLE_COLUMNS = 60, AXIS_PIXELS = 62;
const CONFIG = { displayModeBar: false, responsive: true };
const BLUE = "#1f77b4";
const byId = (id) => document.getElementById(id);
// Plotly reads some HTML in its texts, but not in the ticks of parallel coordinates.
const literal = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

let data, axes, chosen, order;
let brushes = new Map(); // the kept ranges, by column

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function title(at) {
  return data.columns[at].name + (data.maximize[at] ? " (maximised)" : "");
}

function ticks(column, shown) {
  if (!column.labels || column.labels.length > 30) return {};
  return { tickvals: [...column.labels.keys()], ticktext: column.labels.map(shown) };
}

function groups() {
  const column = data.columns.find((each) => each.name === data.group);
  const rows = [...data.columns[0].values.keys()];
  if (!column?.labels) return [{ name: "", colour: BLUE, rows }];
  return column.labels.map((name, at) => (
    { name, colour: data.colours[name], rows: rows.filter((row) => column.values[row] === at) }
  ));
}

function filter() {
  const within = (value, ranges) => value !== null && ranges.some(([a, b]) => a <= value && value <= b);
  chosen = [...data.columns[0].values.keys()].filter(
    (row) => [...brushes].every(([at, ranges]) => within(data.columns[at].values[row], ranges)),
  );
  drawTable();
  drawScatter();
}

function drawScatter() {
  const [x, y] = ["across", "up"].map((id) => byId(id).selectedIndex);
  const kept = new Set(chosen);
  const trace = (rows, name, color) => ({
    type: rows.length > 1500 ? "scattergl" : "scatter",
    mode: "markers",
    name: literal(name),
    showlegend: Boolean(name),
    marker: { color, size: 6, opacity: 0.8 },
    hovertemplate: "%{x}, %{y}<extra></extra>",
    x: rows.map((row) => data.columns[x].values[row]),
    y: rows.map((row) => data.columns[y].values[row]),
  });
  const axis = (at) => (
    { title: { text: literal(title(at)) }, automargin: true, zeroline: false, ...ticks(data.columns[at], literal) }
  );
  const all = groups();
  const traces = [
    trace(all.flatMap(({ rows }) => rows.filter((row) => !kept.has(row))), "", "#ddd"),
    ...all.map(({ rows, name, colour }) => trace(rows.filter((row) => kept.has(row)), name, colour)),
  ];
  return Plotly.react("scatter", traces, {
    xaxis: axis(x),
    yaxis: axis(y),
    dragmode: "select",
    legend: { orientation: "h", y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    margin: { t: 10, r: 10, b: 40, l: 50 },
  }, CONFIG);
}

function drawParallel() {
  const dimensions = axes.map((at) => {
    const column = data.columns[at];
    const name = title(at).length > 22 ? `${title(at).slice(0, 21)}…` : title(at);
    const constraintrange = brushes.get(at)?.map((range) => [...range]);
    return { label: literal(name), values: column.values, constraintrange, ...ticks(column, String) };
  });
  const all = groups(), color = [];
  all.forEach(({ rows }, at) => rows.forEach((row) => { color[row] = at; }));
  const colorscale = [...all, all[0]].map(({ colour }, at) => [at / all.length, colour]);
  const line = { color, colorscale, cmin: 0, cmax: all.length };
  const unselected = { line: { color: "#ddd", opacity: 0.3 } };
  byId("parallel").style.minWidth = `${axes.length * AXIS_PIXELS + 60}px`;
  const trace = { type: "parcoords", dimensions, line, unselected, labelangle: -20 };
  const layout = { margin: { t: 75, r: 55, b: 25, l: 55 }, font: { size: 14 } };
  return Plotly.newPlot("parallel", [trace], layout, CONFIG).then((plot) => {
    plot.on("plotly_restyle", () => {
      // The user may have dragged the axes into another order.
      for (const dimension of plot.data[0].dimensions) {
        const at = data.columns.findIndex((column) => column.values === dimension.values);
        const ranges = dimension.constraintrange;
        if (ranges?.length) brushes.set(at, Array.isArray(ranges[0]) ? ranges : [ranges]);
        else brushes.delete(at);
      }
      filter();
    });
  });
}

function drawChoices() {
  byId("choices").replaceChildren(...data.columns.map((column, at) => {
    const box = element("input", "", { type: "checkbox", checked: axes.includes(at) });
    box.onchange = () => {
      axes = box.checked ? [...axes, at] : axes.filter((other) => other !== at);
      brushes.delete(at);
      drawParallel();
      filter();
    };
    const label = element("label", ` ${column.name}`);
    label.prepend(box);
    return label;
  }));
}

function drawTable() {
  const total = data.columns[0].values.length, columns = data.columns.slice(0, TABLE_COLUMNS);
  const { values } = data.columns[order.at];
  chosen.sort((one, other) => order.sign * (values[one] - values[other]));
  byId("count").textContent = `${chosen.length} of ${total} designs`;
  const table = document.createElement("table"), head = table.createTHead().insertRow();
  columns.forEach((column, at) => {
    const arrow = at === order.at ? (order.sign > 0 ? " ▲" : " ▼") : "";
    const onclick = () => {
      order = { at, sign: at === order.at ? -order.sign : 1 };
      drawTable();
    };
    head.append(element("th", column.name + arrow, { onclick }));
  });
  const body = table.createTBody();
  for (const row of chosen.slice(0, TABLE_ROWS)) {
    body.insertRow().append(...columns.map(({ values: cells, labels }) => {
      const value = cells[row], isRound = value === null || Number.isInteger(value);
      return element("td", labels ? labels[value] : isRound ? value : +value.toPrecision(5));
    }));
  }
  const isCut = chosen.length > TABLE_ROWS || columns.length < data.columns.length;
  byId("rows").replaceChildren(table, element("p", isCut ? "The download has the rest too." : ""));
}

function download() {
  const quoted = (cell) => (/[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  const line = (cells) => `${cells.map((cell) => quoted(String(cell ?? ""))).join(",")}\n`;
  const rows = chosen.map((row) => data.columns.map(({ values, csv }) => (csv ? csv[values[row]] : values[row])));
  const text = [data.columns.map((column) => column.csvName), ...rows].map(line).join("");
  // Without the mark, Excel reads UTF-8 as a legacy code page.
  const blob = new Blob([/[^\0-\x7f]/.test(text) ? "\ufeff" : "", text], { type: "text/csv" });
  element("a", "", { href: URL.createObjectURL(blob), download: "designs.csv" }).click();
}

function selectBox(event) {
  if (!event?.range) return;
  for (const [id, side] of [["across", "x"], ["up", "y"]]) {
    const at = byId(id).selectedIndex;
    brushes.set(at, [[...event.range[side]].sort((a, b) => a - b)]);
    if (!axes.includes(at)) axes.push(at);
  }
  drawChoices();
  drawParallel();
  filter();
}

function show(index) {
  data = DATASETS[index];
  brushes = new Map();
  order = { at: 0, sign: 1 };
  byId("title").textContent = data.title;
  byId("note").textContent = data.note;
  const varying = [...data.columns.keys()].filter((at) => new Set(data.columns[at].values).size > 1);
  const others = varying.filter((at) => at >= data.objectives);
  // Of many variables only the first are shown, and then the extra outputs at the end.
  const room = Math.max(FIRST_AXES - data.objectives, 2), last = Math.min(2, room >> 1);
  const first = others.length > room ? [...others.slice(0, room - last), ...others.slice(-last)] : others;
  axes = [...Array(data.objectives).keys(), ...first];
  ["across", "up"].forEach((id, at) => {
    byId(id).replaceChildren(...data.columns.map((column) => element("option", column.name)));
    byId(id).selectedIndex = Math.min(at, data.columns.length - 1);
    byId(id).onchange = drawScatter;
  });
  drawChoices();
  filter();
  return drawParallel();
}

byId("picker").style.display = DATASETS.length < 2 ? "none" : "";
byId("dataset").append(...DATASETS.map((each) => element("option", each.title)));
byId("dataset").selectedIndex = Number(location.hash.slice(1)) % DATASETS.length || 0;
byId("dataset").onchange = () => show(byId("dataset").selectedIndex);
byId("download").onclick = download;
byId("reset").onclick = () => {
  brushes.clear();
  drawParallel();
  filter();
};
show(byId("dataset").selectedIndex).then(() => {
  byId("scatter").on("plotly_selected", selectBox);
  document.body.dataset.ready = "true";
});
