// What the page shows, and the helpers that its parts share. A design is a row of `data.columns`.
"use strict";
const VIRIDIS = ["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#e5d51a"];
const PALETTE = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf"];
const MARK_COLOURS = ["#e6194b", "#f032e6", "#000000", "#9a6324", "#0000c8", "#f58231"];
const GREY = "#a8a8a8", FAINT = "#e4e4e4";

let data;
const view = {
  order: [], // all rows, shuffled so that any first few hold each algorithm alike
  present: [], // those that are switched on, in that order
  chosen: [], // those of them that lie within the ranges
  ranges: new Map(), // the kept ranges, by column
  logs: new Set(), // the columns on a logarithmic scale
  hiddenGroups: new Set(),
  axes: [], // the columns of the parallel coordinates
  marks: new Map(), // a colour for each marked row
};

const byId = (id) => document.getElementById(id);
// Plotly reads some HTML in its texts, but not in the ticks of parallel coordinates.
const literal = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const isDominated = (row) => row >= data.front;
const groupOf = (row) => (data.group === null ? 0 : data.columns[data.group].values[row]);
const title = (at) => data.columns[at].name + (data.maximize[at] ? " (maximised)" : "");
const rounded = (value) => (Number.isInteger(value) ? value : +value.toPrecision(5));

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function checkbox(text, checked, change, disabled = false) {
  const box = element("input", "", { type: "checkbox", checked, disabled });
  box.onchange = () => change(box.checked);
  const label = element("label", ` ${text}`);
  label.prepend(box);
  return label;
}

function cellText(column, row) {
  const value = column.values[row];
  return value === null ? "" : String(column.labels ? column.labels[value] : rounded(value));
}

function nameOf(row) {
  if (isDominated(row)) return `Evaluation ${data.rows[row]}`;
  return `Design ${data.rows[row]}${row === data.knee ? " (knee ★)" : ""}`;
}

function labelTicks(column, shown) {
  if (!column.labels || column.labels.length > 30) return {};
  return { tickvals: [...column.labels.keys()], ticktext: column.labels.map(shown) };
}

function mayBeLog(at) {
  const { labels, values } = data.columns[at];
  return !labels && values.every((value, row) => value === null || value > 0 || isDominated(row));
}

// Returns a column's scale: `of` a value gives its place, which lies from `low` to `high`.
function scaleOf(at, rows = view.present) {
  const isLog = view.logs.has(at), { values } = data.columns[at];
  const of = (value) => (value === null || (isLog && value <= 0) ? NaN : isLog ? Math.log10(value) : value);
  let low = Infinity, high = -Infinity;
  for (const row of rows) {
    const place = of(values[row]);
    if (place < low) low = place;
    if (place > high) high = place;
  }
  if (low > high) low = high = 0;
  if (low === high) [low, high] = [low - 0.5, high + 0.5];
  const share = (row) => (of(values[row]) - low) / (high - low);
  return { of, low, high, share, isLog, back: (place) => (isLog ? 10 ** place : place) };
}

// Returns the function from a row to its colour, and the scale behind it.
function colouring() {
  const at = byId("colour").selectedIndex, { labels, values } = data.columns[at];
  const scale = scaleOf(at, view.present.filter((row) => !isDominated(row)));
  const ofLabel = (index) => (at === data.group && data.colours[labels[index]]) || PALETTE[index % PALETTE.length];
  const of = (row) => {
    if (isDominated(row) || values[row] === null) return GREY;
    return labels ? ofLabel(values[row]) : RAMP[Math.round(scale.share(row) * (RAMP.length - 1))];
  };
  return { of, ofLabel, scale, labels, at };
}

const RAMP = Array.from({ length: 101 }, (_, step) => {
  const place = (step / 100) * (VIRIDIS.length - 1), first = Math.min(Math.floor(place), VIRIDIS.length - 2);
  const channel = (colour, at) => parseInt(colour.slice(at, at + 2), 16);
  const mixed = (at) => channel(VIRIDIS[first], at) * (first + 1 - place) + channel(VIRIDIS[first + 1], at) * (place - first);
  return `rgb(${[1, 3, 5].map((at) => Math.round(mixed(at))).join(",")})`;
});

function evenOrder() {
  const turns = new Map(), rows = [...data.columns[0].values.keys()];
  const lot = (row) => (row * 0.6180339887) % 1; // It spreads any first few over the whole front.
  const ranked = rows.sort((one, other) => lot(one) - lot(other)).map((row) => {
    const group = `${groupOf(row)} ${isDominated(row)}`;
    turns.set(group, (turns.get(group) ?? 0) + 1);
    return [turns.get(group) + lot(row * 7 + 3), row];
  });
  return ranked.sort((one, other) => one[0] - other[0]).map(([, row]) => row);
}
