// The controls, and what happens when the user points, marks or keeps a range.
const FIRST_AXES = 8, MOST_LEGEND_ENTRIES = 12, GLYPHS = ["○", "□", "◇", "✚", "✖"];
const SIDES = ["across", "up", "depth"];

function point(row) {
  drawTip(row);
  drawMarkedLines(row);
}

function toggleMark(row) {
  if (!view.marks.delete(row)) {
    if (view.marks.size === MARK_COLOURS.length) view.marks.delete(view.marks.keys().next().value);
    view.marks.set(row, MARK_COLOURS.find((colour) => ![...view.marks.values()].includes(colour)));
  }
  drawMarks();
}

function drawMarks() {
  drawMarked();
  drawTable();
  drawMarkedLines(null);
  drawScatter();
}

function filter() {
  const within = (value, ranges) => value !== null && ranges.some(([a, b]) => a <= value && value <= b);
  const kept = [...view.ranges];
  view.chosen = view.present.filter((row) => kept.every(([at, ranges]) => within(data.columns[at].values[row], ranges)));
  const drawn = `${MOST_LINES} lines${view.chosen.length > MOST_POINTS ? ` and ${MOST_POINTS} points` : ""}`;
  byId("thinned").textContent = view.chosen.length > MOST_LINES
    ? `The plots are thinned to ${drawn}. The ranges, the table and the download take in all ${view.chosen.length}.`
    : "";
  drawTable();
  drawLines();
  return drawScatter();
}

function redraw() {
  const showsDominated = byId("dominated").checked;
  view.present = view.order.filter((row) => (showsDominated || !isDominated(row)) && !view.hiddenGroups.has(groupOf(row)));
  drawControls();
  drawMarked();
  return Promise.all([filter(), drawAxes()]);
}

function setMember(set, member, isIn) {
  if (isIn) set.add(member);
  else set.delete(member);
  redraw();
}

function drawControls() {
  byId("third").hidden = !byId("solid").checked;
  for (const side of SIDES) {
    const at = byId(side).selectedIndex, box = byId(`${side}-log`);
    Object.assign(box, { checked: view.logs.has(at), disabled: !mayBeLog(at) });
    box.onchange = () => setMember(view.logs, at, box.checked);
  }
  byId("choices").replaceChildren(...data.columns.map((column, at) => {
    const entry = element("span", ""), isShown = view.axes.includes(at);
    entry.append(checkbox(column.name, isShown, (checked) => {
      view.axes = checked ? [...view.axes, at] : view.axes.filter((other) => other !== at);
      view.ranges.delete(at);
      redraw();
    }));
    if (isShown && mayBeLog(at)) entry.append(checkbox("log", view.logs.has(at), (on) => setMember(view.logs, at, on)));
    return entry;
  }));
  drawLegend();
}

function drawLegend() {
  const { at, labels, ofLabel, scale } = colouring(), entries = [];
  const coloured = (entry, color) => Object.assign(entry.style, { color }) && entry;
  if (!labels) {
    const [low, high] = [scale.low, scale.high].map((place) => String(+scale.back(place).toPrecision(3)));
    const ramp = element("span", "", { className: "ramp", style: `background: linear-gradient(90deg, ${VIRIDIS})` });
    entries.push(element("label", ""));
    entries[0].append(low, ramp, high);
  } else if (at !== data.group) {
    entries.push(...labels.slice(0, MOST_LEGEND_ENTRIES).map((label, index) => coloured(element("label", `● ${label}`), ofLabel(index))));
  }
  data.columns[data.group]?.labels.forEach((label, index) => {
    const text = `${GLYPHS[index % GLYPHS.length]} ${label}`;
    const entry = checkbox(text, !view.hiddenGroups.has(index), (on) => setMember(view.hiddenGroups, index, !on));
    entries.push(coloured(entry, at === data.group ? ofLabel(index) : ""));
  });
  byId("legend").replaceChildren(...entries);
}

function firstAxes() {
  const varies = ({ values }) => values.some((value, row) => !isDominated(row) && value !== values[0]);
  const others = [...data.columns.keys()].filter((at) => at >= data.objectives && varies(data.columns[at]));
  // Of many variables only the first are shown, and then the extra outputs at the end.
  const room = Math.max(FIRST_AXES - data.objectives, 2), last = Math.min(2, room >> 1);
  const first = others.length > room ? [...others.slice(0, room - last), ...others.slice(-last)] : others;
  return [...Array(data.objectives).keys(), ...first];
}

function show(index) {
  data = DATASETS[index];
  const logs = new Set([...data.columns.keys()].filter((at) => data.columns[at].log));
  Object.assign(view, { ranges: new Map(), marks: new Map(), hiddenGroups: new Set(), logs });
  Object.assign(view, { order: evenOrder(), axes: firstAxes() });
  sorting = { at: 0, sign: 1 };
  byId("title").textContent = data.title;
  byId("note").textContent = data.note;
  byId("has-log").hidden = data.front === view.order.length;
  byId("dominated").checked = false;
  byId("solid").checked = data.objectives === 3;
  const first = { across: 0, up: 1, depth: 2, colour: data.group ?? (data.objectives > 2 ? 2 : 0) };
  for (const [id, at] of Object.entries(first)) {
    byId(id).replaceChildren(...data.columns.map((column) => element("option", column.name)));
    byId(id).selectedIndex = Math.min(at, data.columns.length - 1);
  }
  return redraw();
}

for (const id of [...SIDES, "colour", "solid", "dominated"]) byId(id).onchange = redraw;
byId("picker").hidden = DATASETS.length < 2;
byId("dataset").append(...DATASETS.map((each) => element("option", each.title)));
byId("dataset").selectedIndex = Number(location.hash.slice(1)) % DATASETS.length || 0;
byId("dataset").onchange = () => show(byId("dataset").selectedIndex);
byId("download").onclick = download;
byId("reset").onclick = () => {
  view.ranges.clear();
  view.hiddenGroups.clear();
  redraw();
  if (!byId("solid").checked) Plotly.relayout("scatter", { "xaxis.autorange": true, "yaxis.autorange": true });
};
byId("unmark").onclick = () => {
  view.marks.clear();
  drawMarks();
};
addEventListener("pointermove", moveTip, true);
show(byId("dataset").selectedIndex).then(() => {
  listenToScatter();
  listenToLines();
  document.body.dataset.ready = "true";
});
