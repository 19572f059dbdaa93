// The plot of points, in two dimensions or three.
const MOST_POINTS = 5000, MOST_WITHOUT_WEBGL = 1500;
// Open shapes of different forms leave each other visible where algorithms find the same point.
const SYMBOLS = ["circle-open", "square-open", "diamond-open", "cross", "x"];
const SCATTER_CONFIG = {
  responsive: true,
  scrollZoom: true,
  displayModeBar: true,
  displaylogo: false,
  modeBarButtonsToRemove: ["lasso2d", "toImage", "sendChartToCloud", "resetCameraLastSave3d"],
};

function scatterColumns() {
  return ["across", "up", "depth"].slice(0, byId("solid").checked ? 3 : 2).map((id) => byId(id).selectedIndex);
}

// Returns the rows within the zoomed part, so that zooming in shows what thinning has left out.
function inSight(rows, columns, revision) {
  const { layout } = byId("scatter");
  if (layout?.uirevision !== revision || columns.length > 2) return rows;
  return ["xaxis", "yaxis"].reduce((kept, name, side) => {
    const { range, autorange } = layout[name], { of } = scaleOf(columns[side], []);
    const within = (place) => range[0] <= place && place <= range[1];
    return autorange || !range ? kept : kept.filter((row) => within(of(data.columns[columns[side]].values[row])));
  }, rows);
}

function drawScatter() {
  const columns = scatterColumns(), isSolid = columns.length > 2, colour = colouring().of;
  const revision = JSON.stringify([data.title, columns, columns.map((at) => view.logs.has(at))]);
  const visible = inSight(view.present, columns, revision), chosen = new Set(view.chosen);
  const isKept = (row) => chosen.has(row) && !isDominated(row);
  const thinned = (rows) => rows.slice(0, MOST_POINTS).reverse();
  const kept = thinned(visible.filter(isKept)), others = thinned(visible.filter((row) => !isKept(row)));
  const type = isSolid ? "scatter3d" : view.present.length > MOST_WITHOUT_WEBGL ? "scattergl" : "scatter";
  const trace = (rows, { size, ...marker }) => ({
    type,
    mode: "markers",
    hoverinfo: "none",
    customdata: rows,
    marker: { size: isSolid ? size * 0.6 : size, ...marker },
    ...Object.fromEntries(columns.map((at, side) => ["xyz"[side], rows.map((row) => data.columns[at].values[row])])),
  });
  const symbol = data.group === null ? "circle" : kept.map((row) => SYMBOLS[groupOf(row) % SYMBOLS.length]);
  const outline = { line: { color: "#000", width: 1.5 } }, marks = [...view.marks.keys()];
  const traces = [
    trace(others, { size: 5, color: others.map((row) => (chosen.has(row) ? GREY : FAINT)) }),
    trace(kept, { size: kept.length > 1000 ? 5 : 7, color: kept.map(colour), opacity: 0.85, symbol }),
    trace(marks, { size: 15, color: [...view.marks.values()], ...outline }),
    trace(data.knee === null ? [] : [data.knee], { size: 16, color: "#ffd700", symbol: isSolid ? "diamond" : "star", ...outline }),
  ];
  const axes = Object.fromEntries(columns.map((at, side) => [`${"xyz"[side]}axis`, {
    title: { text: literal(title(at)) },
    type: view.logs.has(at) ? "log" : "linear",
    exponentformat: "e",
    minorloglabels: "complete",
    ...(view.logs.has(at) && { nticks: 5 }),
    automargin: true,
    zeroline: false,
    ...labelTicks(data.columns[at], literal),
  }]));
  const camera = { eye: { x: 1.55, y: 1.55, z: 0.9 }, center: { x: 0, y: 0, z: -0.15 } };
  const layout = isSolid
    ? { scene: { ...axes, camera, aspectmode: "cube" }, margin: { t: 0, r: 0, b: 0, l: 0 } }
    : { ...axes, dragmode: "select", margin: { t: 30, r: 10, b: 40, l: 50 } };
  return Plotly.react("scatter", traces, { ...layout, showlegend: false, uirevision: revision }, SCATTER_CONFIG);
}

function keepBox(event) {
  if (!event?.range) return;
  scatterColumns().forEach((at, side) => {
    view.ranges.set(at, [[...event.range["xy"[side]]].sort((a, b) => a - b)]);
    if (!view.axes.includes(at)) view.axes.push(at);
  });
  redraw();
}

function listenToScatter() {
  const plot = byId("scatter");
  let pointed = null, pressed = null;
  plot.on("plotly_selected", keepBox);
  plot.on("plotly_hover", (event) => point((pointed = event.points[0].customdata)));
  plot.on("plotly_unhover", () => point((pointed = null)));
  plot.on("plotly_relayout", (change) => {
    const isZoom = Object.keys(change).some((key) => /^[xy]axis\.(auto)?range/.test(key));
    if (isZoom && view.present.length > MOST_POINTS) drawScatter();
  });
  // In three dimensions, Plotly's own click repeats for as long as the button is down.
  plot.addEventListener("pointerdown", (event) => { pressed = { row: pointed, x: event.x, y: event.y }; }, true);
  addEventListener("pointerup", (event) => {
    const { row = null, x, y } = pressed ?? {};
    pressed = null;
    if (row !== null && Math.hypot(event.x - x, event.y - y) < 4) setTimeout(toggleMark, 0, row);
  }, true);
}
