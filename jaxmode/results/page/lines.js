// Parallel coordinates. Plotly gives the axes and their ranges. The lines are drawn here, since
// Plotly's cannot be translucent, pointed at or clicked.
const MOST_LINES = 1000, AXIS_PIXELS = 62, REACH_PIXELS = 5;
const MARGIN = { t: 75, r: 55, b: 25, l: 55 };
let lineScales = [], drawnLines = [];

function logTicks({ low, high }) {
  const stride = Math.ceil((high - low) / 8), digits = high - low > 3 ? [1] : [1, 2, 5], values = [];
  for (let power = Math.floor(low); power <= high; power += stride) {
    values.push(...digits.map((digit) => Number(`${digit}e${power}`)));
  }
  const inside = values.filter((value) => Math.log10(value) >= low && Math.log10(value) <= high);
  return inside.length > 1 ? inside : [low, high].map((place) => +(10 ** place).toPrecision(3));
}

// Plotly's parallel axes know no logarithms, so those get their ticks here.
function drawLogTicks() {
  const canvas = byId("marked-lines"), context = canvas.getContext("2d");
  Object.assign(context, { font: "12px sans-serif", textAlign: "right", textBaseline: "middle", fillStyle: "#444" });
  Object.assign(context, { strokeStyle: "#fff", lineWidth: 3, globalAlpha: 1 }).setLineDash([]);
  lineScales.forEach((scale, index) => {
    for (const value of scale.isLog ? logTicks(scale) : []) {
      const { x, y } = placeOn(index, (scale.of(value) - scale.low) / (scale.high - scale.low), canvas);
      const text = `${value < 1e-3 || value >= 1e5 ? value.toExponential() : value} -`;
      context.strokeText(text, x, y);
      context.fillText(text, x, y);
    }
  });
}

function drawAxes() {
  const dimensions = view.axes.map((at) => {
    const scale = scaleOf(at), name = title(at).length > 22 ? `${title(at).slice(0, 21)}…` : title(at);
    return {
      name: String(at),
      label: literal(name),
      values: [scale.low, scale.high],
      range: [scale.low, scale.high],
      constraintrange: view.ranges.get(at)?.map((range) => range.map((end) => (scale.isLog && end <= 0 ? scale.low : scale.of(end)))),
      ...labelTicks(data.columns[at], String),
    };
  });
  byId("lines").style.minWidth = `${view.axes.length * AXIS_PIXELS + 60}px`;
  const layout = { margin: MARGIN, font: { size: 14 }, paper_bgcolor: "rgba(0,0,0,0)" };
  const config = { displayModeBar: false, responsive: true };
  return Plotly.newPlot("parallel", [{ type: "parcoords", dimensions, labelangle: -20 }], layout, config).then((plot) => {
    plot.querySelectorAll(".y-axis").forEach((axis, index) => axis.classList.toggle("log", view.logs.has(view.axes[index])));
    plot.on("plotly_restyle", () => takeRanges(plot.data[0].dimensions));
  });
}

function takeRanges(dimensions) {
  view.axes = dimensions.map(({ name }) => Number(name)); // They may have been dragged about.
  dimensions.forEach(({ constraintrange: given }, index) => {
    const at = view.axes[index], { back, low, high } = scaleOf(at), slack = 1e-9 * (high - low);
    const ranges = given?.length ? (Array.isArray(given[0]) ? given : [given]) : null;
    if (ranges) view.ranges.set(at, ranges.map(([from, to]) => [back(from - slack), back(to + slack)]));
    else view.ranges.delete(at);
  });
  filter();
}

// Returns the pixel at a share of an axis's height.
function placeOn(index, share, { clientWidth, clientHeight }) {
  const width = clientWidth - MARGIN.l - MARGIN.r, height = clientHeight - MARGIN.t - MARGIN.b - 4;
  return { x: MARGIN.l + (width * index) / Math.max(lineScales.length - 1, 1), y: MARGIN.t + 2 + height * (1 - share) };
}

// Returns where a row's line meets each axis. A missing value has a `y` of NaN.
const cornersOf = (row, size) => lineScales.map((scale, index) => placeOn(index, scale.share(row), size));

// Empties a canvas, and returns the function that draws a row's line on it.
function penOn(id) {
  const canvas = byId(id), context = canvas.getContext("2d"), { clientWidth, clientHeight } = canvas;
  [canvas.width, canvas.height] = [clientWidth * devicePixelRatio, clientHeight * devicePixelRatio];
  context.scale(devicePixelRatio, devicePixelRatio);
  return (row, strokeStyle, lineWidth, globalAlpha = 1, dashes = []) => {
    Object.assign(context, { strokeStyle, lineWidth, globalAlpha }).setLineDash(dashes);
    context.beginPath();
    cornersOf(row, { clientWidth, clientHeight }).forEach(({ x, y }, index, all) => {
      if (index && !Number.isNaN(all[index - 1].y)) context.lineTo(x, y);
      else context.moveTo(x, y);
    });
    context.stroke();
  };
}

function drawLines() {
  lineScales = view.axes.map((at) => scaleOf(at));
  const draw = penOn("all-lines"), colour = colouring().of, chosen = new Set(view.chosen);
  for (const row of view.present.filter((own) => !chosen.has(own)).slice(0, MOST_LINES / 2)) draw(row, FAINT, 1, 0.4);
  drawnLines = view.chosen.slice(0, MOST_LINES).reverse().sort((a, b) => isDominated(b) - isDominated(a));
  const opacity = Math.min(5 / Math.sqrt(drawnLines.filter((row) => !isDominated(row)).length), 0.9);
  for (const row of drawnLines) draw(row, colour(row), 1, isDominated(row) ? 0.15 : opacity);
  drawMarkedLines(null);
}

function drawMarkedLines(pointed) {
  const draw = penOn("marked-lines");
  const boldly = (row, colour, dashes) => {
    draw(row, "#fff", 6);
    draw(row, colour, 3, 1, dashes);
  };
  if (data.knee !== null) boldly(data.knee, "#c9a200", [8, 4]);
  view.marks.forEach((colour, row) => boldly(row, colour));
  if (pointed !== null) boldly(pointed, view.marks.get(pointed) ?? "#333");
  drawLogTicks();
}

// Returns the row whose line is under the mouse. The axes themselves are for dragging.
function lineAt({ clientX, clientY }) {
  const area = byId("lines"), box = area.getBoundingClientRect(), x = clientX - box.x, y = clientY - box.y;
  const size = { clientWidth: area.clientWidth, clientHeight: area.clientHeight };
  let nearest = null, least = REACH_PIXELS;
  for (const row of [...view.marks.keys(), ...drawnLines]) {
    const corners = cornersOf(row, size), next = corners.findIndex((corner) => corner.x > x);
    const [from, to] = [corners[next - 1], corners[next]];
    if (!from || x < from.x + 8 || x > to.x - 8) return null;
    const slope = (to.y - from.y) / (to.x - from.x);
    const distance = Math.abs(from.y + slope * (x - from.x) - y) / Math.hypot(1, slope);
    if (distance < least) [nearest, least] = [row, distance];
  }
  return nearest;
}

function listenToLines() {
  const area = byId("lines");
  area.onmousemove = (event) => point(event.buttons ? null : lineAt(event));
  area.onmouseleave = () => point(null);
  area.onclick = (event) => lineAt(event) !== null && toggleMark(lineAt(event));
  new ResizeObserver(drawLines).observe(area);
}
