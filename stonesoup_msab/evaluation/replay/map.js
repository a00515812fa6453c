
// ---- The map.

const TRAIL = 40; // Scans.
const MOST_LABELS = 60, MOST_LINES = 400;
const INK = "#111111", CHOSEN = "#c1121f", TRUE = "#b8860b";
const FAR = 3 * Math.hypot(...run.bounds.map(([low, high]) => high - low));
const map = $("map");
let clickable = []; // The traces that were last drawn.

/** Plotly reads tags, TeX between dollars, and templates after a per cent sign. */
const literal = (text) => text.replace(/[&<>$%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const point = (rows, row, prefix = "") => [..."xyz"].map((axis) => rows[prefix + axis]?.[row] ?? 0);

/** On the earth, a side view shows altitude: the ground falls away from the plane of x and y. */
function projected([x, y, z]) {
  const [, , altitude, east, north] = run.origin ?? [], radius = (x * x + y * y) / (x * x / east + y * y / north) || east;
  const place = { x, y, z: run.origin ? Math.hypot(x, y, z + radius) - radius + altitude : z };
  return [...shown.axes].map((axis) => place[axis]);
}

const place = (rows, row) => projected(point(rows, row));

function trace(style) {
  const made = { type: "scatter", x: [], y: [], ...style }, choices = [];
  const add = ([x, y], choice) => { made.x.push(x); made.y.push(y); choices.push(choice); };
  const line = (points, choice) => { points.forEach((own) => add(own, choice)); add([null, null]); };
  return { made, choices, add, line };
}

const lines = (color, width, more) => trace({ mode: "lines", line: { color, width }, ...more });
const marks = (color, symbol, size, more) =>
  trace({ mode: "markers", marker: { color, symbol, size, line: { color, width: symbol === "circle" ? 0 : 1.3 } }, ...more });
const along = (count, from, to, at) => range(0, count + 1).map((n) => at(from + (to - from) * n / count));

function ellipse(row) {
  const [a, b] = shown.axes, [x, y] = place(tracks, row);
  const first = Math.sqrt(tracks[a + a][row]), lean = tracks[a + b][row] / first || 0;
  const second = Math.sqrt(Math.max(tracks[b + b][row] - lean ** 2, 0));
  return along(16, 0, 2 * Math.PI, (turn) =>
    [x + 2 * first * Math.cos(turn), y + 2 * (lean * Math.cos(turn) + second * Math.sin(turn))]);
}

/** A ray; or from above, the level conic whose foci are a detection's sites. */
function curveOf(row) {
  const from = point(detections, row, "site_"), to = point(detections, row), shape = detections.shape[row];
  const step = to.map((own, n) => own - from[n]);
  if (shape === RAY)
    return along(12, 0, FAR / Math.hypot(...step), (share) => projected(from.map((own, n) => own + share * step[n])));
  const a = detections.radius[row], c = Math.hypot(step[0], step[1]) / 2, turn = Math.atan2(step[1], step[0]);
  const b = Math.sqrt(shape === ELLIPSE ? a * a - c * c : c * c - a * a), end = Math.asinh(FAR / c);
  if (shown.axes !== "xy" || Number.isNaN(b)) return [];
  const at = (u, v) => [from[0] + (c + u) * Math.cos(turn) - v * Math.sin(turn), from[1] + (c + u) * Math.sin(turn) + v * Math.cos(turn)];
  return shape === ELLIPSE ? along(180, 0, 2 * Math.PI, (t) => at(a * Math.cos(t), b * Math.sin(t)))
    : along(120, -end, end, (t) => at(a * Math.cosh(t), b * Math.sinh(t)));
}

function detectionTraces(highlight) {
  const byColour = new Map(), { track, detection } = shown.chosen;
  let curves = 0;
  for (const row of visibleDetections()) {
    const colour = run.sensors[detections.sensor[row]].colour, owner = detections.track[row];
    if (!byColour.has(colour)) byColour.set(colour, [
      lines(colour, 1, { opacity: 0.5 }), lines(colour, 1, { opacity: 0.18 }),
      marks(colour, "circle", 7), marks(colour, "x-thin", 6, { opacity: 0.75 }),
    ]);
    const layers = byColour.get(colour), left = Number(owner < 0), shape = detections.shape[row];
    const chosen = row === detection || owner === track, choice = { detection: row };
    if (!left && !chosen && hurried()) continue;
    if (shape === POINT) {
      layers[2 + left].add(place(detections, row), choice);
      if (chosen) highlight.points.add(place(detections, row));
    } else if (shape <= HYPERBOLA) {
      if (curves++ < MOST_LINES) layers[left].line(curveOf(row), choice);
      if (chosen) highlight.lines.line(curveOf(row));
    }
  }
  return [...byColour.values()].flat();
}

function sensorTraces() {
  const masts = marks("#444444", "triangle-up", 10, { mode: "markers+text", text: [], textposition: "top right" });
  const views = trace({ mode: "lines", line: { color: "#999999", width: 1, dash: "dash" } }), names = new Map();
  run.sensors.forEach((sensor, number) => {
    if (shown.off.has(number)) return;
    const poses = posesOf.get(number), row = poses?.[latest(sites, poses)];
    if (shown.axes === "xy") sensor.fixed.forEach((edge) => views.line(edge));
    if (row === undefined) return;
    const [x, y] = place(sites, row), [cos, sin] = [Math.cos, Math.sin].map((f) => f(sites.heading[row]));
    if (!names.has(`${x} ${y}`)) masts.add([x, y], { sensor: number });
    names.set(`${x} ${y}`, [...names.get(`${x} ${y}`) ?? [], literal(sensor.name)]);
    for (const edge of shown.axes === "xy" ? sensor.about : [])
      views.line(edge.map(([u, v]) => [x + cos * u - sin * v, y + sin * u + cos * v]));
  });
  if (names.size <= MOST_LABELS) masts.made.text = [...names.values()].map((own) => own.join(", "));
  return [views, masts];
}

function trailOf(rows, list, length = TRAIL) {
  const end = latest(rows, list) + 1;
  return list.slice(Math.max(end - length, 0), end).map((row) => place(rows, row));
}

function trackTraces(highlight) {
  const rows = rowsAt(tracks), few = rows.length <= MOST_LABELS;
  const trails = lines(INK, 1.2), ellipses = lines("#555555", 1), heads = marks(INK, "square-open", 9);
  const labels = trace({ mode: "text", text: [], textposition: "top right", textfont: { size: 11, color: INK } });
  for (const row of rows) {
    const track = tracks.track[row], chosen = track === shown.chosen.track;
    if (!hurried()) trails.line(trailOf(tracks, statesOf.get(track), few ? TRAIL : TRAIL / 4));
    if (chosen || !hurried()) ellipses.line(ellipse(row));
    heads.add(place(tracks, row), { track });
    if (few || chosen) {
      labels.add(place(tracks, row));
      labels.made.text.push(" " + literal(trackName(track, row)));
    }
  }
  const path = trailOf(tracks, statesOf.get(shown.chosen.track) ?? [], Infinity);
  highlight.lines.line(path);
  path.slice(-1).forEach((own) => highlight.head.add(own));
  const hidden = marks("#999999", "square-open", 7);
  for (const row of hurried() ? [] : rowsAt(doubtful))
    hidden.add(place(doubtful, row), doubtful.track[row] < 0 ? undefined : { track: doubtful.track[row] });
  return [hidden, trails, ellipses, heads, labels];
}

function truthTraces(highlight) {
  if (!truth || shown.axes !== "xy" && !truth.z) return [];
  const paths = lines(TRUE, 4, { opacity: 0.3 }), heads = marks(TRUE, "diamond-open", 15);
  for (const row of rowsAt(truth)) {
    const target = truth.target[row];
    paths.line(trailOf(truth, pathOf.get(target)));
    heads.add(place(truth, row), { target });
    if (target === shown.chosen.target) highlight.points.add(place(truth, row));
  }
  return [paths, heads];
}

const whole = () => [...shown.axes].map((axis) => run.bounds["xyz".indexOf(axis)]);
const inView = () => ["xaxis", "yaxis"].map((axis) => map.layout[axis].range);

// One object for good: Plotly starts afresh whenever its configuration differs.
const CONFIG = {
  responsive: true, scrollZoom: true, doubleClick: false, displaylogo: false, displayModeBar: true,
  modeBarButtons: [["zoomIn2d", "zoomOut2d", { name: "Whole run", icon: Plotly.Icons.home, click: () => drawMap(whole()) }]],
};

/** It keeps the user's zoom and pan, unless other `ranges` are given. */
function drawMap(ranges = map.layout ? inView() : whole()) {
  const highlight = { points: marks(CHOSEN, "circle-open", 17), head: marks(CHOSEN, "square-open", 22, { name: "chosen" }), lines: lines(CHOSEN, 2) };
  clickable = [
    ...sensorTraces(), ...truthTraces(highlight), ...detectionTraces(highlight),
    ...trackTraces(highlight), ...Object.values(highlight),
  ];
  const [xaxis, yaxis] = [...shown.axes].map((axis, n) => ({
    title: { text: `${axis === "z" && run.origin ? "altitude" : axis} (m)` }, range: [...ranges[n]], zeroline: false,
  }));
  if (shown.axes === "xy") yaxis.scaleanchor = "x";
  return Plotly.react(map, clickable.map((layer) => layer.made), {
    xaxis, yaxis, showlegend: false, hovermode: false, dragmode: "pan", margin: { l: 60, r: 6, t: 6, b: 38 },
  }, CONFIG);
}

/** Pan to a place, if it is out of sight. */
function bringIntoView(target) {
  const ranges = inView();
  if (ranges.some(([low, high], n) => target[n] < low || target[n] > high))
    drawMap(ranges.map(([low, high], n) => [target[n] - (high - low) / 2, target[n] + (high - low) / 2]));
}

/** What a click chooses: a track whose square it is in; else the nearest mark; else a line. */
function chosenAt({ clientX, clientY }) {
  const box = map.querySelector(".nsewdrag").getBoundingClientRect(), [[x0, x1], [y0, y1]] = inView(), near = [];
  for (const { made, choices } of clickable) choices.forEach((choice, n) => {
    const pixel = (k) => [box.left + (made.x[k] - x0) / (x1 - x0) * box.width - clientX,
      box.bottom - (made.y[k] - y0) / (y1 - y0) * box.height - clientY];
    const joined = made.mode === "lines";
    if (!choice || joined && !choices[n + 1]) return;
    const [x, y] = pixel(n), [u, v] = joined ? pixel(n + 1).map((own, k) => own - [x, y][k]) : [0, 0];
    const share = Math.min(Math.max(-(x * u + y * v) / (u * u + v * v) || 0, 0), 1);
    const distance = Math.hypot(x + share * u, y + share * v);
    const rank = joined ? 100 : choice.track !== undefined && distance < 6 ? -100 : 0;
    if (distance < (joined ? 6 : 12)) near.push([rank + distance, choice]);
  });
  return least(near, ([order]) => order)?.[1];
}
