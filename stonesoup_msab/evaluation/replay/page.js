// Plays back the run in #data. Users' text enters the page only through textContent or literal().
"use strict";

const $ = (id) => document.getElementById(id);
const run = JSON.parse($("data").textContent);
const [POINT, RAY, RING] = [0, 1, 2];
const TRAIL = 40; // Scans.
const CROWD = 150, MOST_LABELS = 60, MOST_LINES = 400, RAY_VERTICES = 12;
const INK = "#111111", CHOSEN = "#c1121f", TRUE = "#b8860b";

// ---- Tables: typed columns, whose rows are in order of scan.

function table({ columns, starts }) {
  const result = { starts, scan: new Int32Array(starts.at(-1)) };
  for (const [name, [size, text]] of Object.entries(columns)) {
    const binary = atob(text), bytes = new Uint8Array(binary.length);
    for (let n = 0; n < bytes.length; n++) bytes[n] = binary.charCodeAt(n);
    result[name] = new (size === 8 ? Float64Array : Float32Array)(bytes.buffer);
  }
  starts.forEach((start, scan) => result.scan.fill(scan, start, starts[scan + 1]));
  return result;
}

const range = (from, to) => Array.from({ length: Math.max(to - from, 0) }, (_, n) => from + n);
const rowsAt = (rows, scan) => range(rows.starts[scan], rows.starts[scan + 1]);

function rowsBy(rows, name) {
  const groups = new Map();
  rows[name]?.forEach((key, row) => (groups.get(key) ?? groups.set(key, []).get(key)).push(row));
  return groups;
}

const detections = table(run.detections), tracks = table(run.tracks), sites = table(run.sites);
const doubtful = table(run.doubtful), truth = run.truth && table(run.truth);
const statesOf = rowsBy(tracks, "track"), takenBy = rowsBy(detections, "track");
const posesOf = rowsBy(sites, "sensor"), pathOf = truth && rowsBy(truth, "target");
const longestPeriod = Math.max(0, ...run.sensors.map((sensor) => sensor.period));
const last = run.times.length - 1;

// What is chosen is one of { track }, { detection } and { target }, or {}.
const shown = { scan: 0, chosen: {}, axes: "xy", off: new Set(), playing: false };

/** The place in `list` of its last row that is no later than the scan shown, or -1. */
function latest(rows, list = []) {
  let [low, high] = [0, list.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (rows.scan[list[middle]] <= shown.scan) low = middle + 1; else high = middle;
  }
  return low - 1;
}

/** A turning sensor's detections stay for a turn, so that the whole picture is there at once. */
function visibleDetections() {
  const rows = [], now = run.seconds[shown.scan];
  for (let scan = shown.scan; scan >= 0; scan--) {
    const age = now - run.seconds[scan];
    if (age > 0 && age >= longestPeriod) break;
    for (const row of rowsAt(detections, scan)) {
      const sensor = detections.sensor[row];
      if (!shown.off.has(sensor) && (!age || age < run.sensors[sensor].period)) rows.push(row);
    }
  }
  return rows;
}

// ---- The map.

/** Plotly reads tags, TeX between dollars, and templates after a per cent sign. */
const literal = (text) => text.replace(/[&<>$%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const place = (rows, row, prefix = "") => [...shown.axes].map((axis) => rows[prefix + axis]?.[row]);

/** While a crowd plays, what lies under the tracks' own marks is left out, so that it keeps up. */
const hurried = () => shown.playing && tracks.starts[shown.scan + 1] - tracks.starts[shown.scan] > CROWD;

function trace(style) {
  const made = { type: "scatter", x: [], y: [], customdata: [], hoverinfo: "none", ...style };
  const add = ([x, y], choice = null) => { made.x.push(x); made.y.push(y); made.customdata.push(choice); };
  const line = (points, choice) => { points.forEach((point) => add(point, choice)); add([null, null]); };
  return { made, add, line };
}

const lines = (color, width, more) => trace({ mode: "lines", line: { color, width }, ...more });
const marks = (color, symbol, size, more) =>
  trace({ mode: "markers", marker: { color, symbol, size, line: { color, width: symbol === "circle" ? 0 : 1.3 } }, ...more });
const circle = (count, point) => range(0, count + 1).map((n) => point(2 * Math.PI * n / count));

function ellipse(row) {
  const [a, b] = shown.axes, [x, y] = place(tracks, row);
  const first = Math.sqrt(tracks[a + a][row]), lean = tracks[a + b][row] / first || 0;
  const second = Math.sqrt(Math.max(tracks[b + b][row] - lean ** 2, 0));
  return circle(16, (turn) =>
    [x + 2 * first * Math.cos(turn), y + 2 * (lean * Math.cos(turn) + second * Math.sin(turn))]);
}

/** A ray has several vertices, since only those can be clicked. */
function curveOf(row) {
  const [x, y] = place(detections, row, "site_"), [u, v] = place(detections, row);
  if (detections.shape[row] === RING) return circle(60, (turn) => [x + u * Math.cos(turn), y + u * Math.sin(turn)]);
  const reach = Math.hypot(...run.bounds.map(([low, high]) => high - low)) / Math.hypot(u - x, v - y);
  return range(0, RAY_VERTICES + 1).map((n) => n * reach / RAY_VERTICES)
    .map((share) => [x + share * (u - x), y + share * (v - y)]);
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
    } else if (shape === RAY || shape === RING) {
      if (curves++ < MOST_LINES) layers[left].line(curveOf(row), choice);
      if (chosen) highlight.lines.line(curveOf(row));
    }
  }
  return [...byColour.values()].flat();
}

function sensorTraces() {
  const masts = marks("#444444", "triangle-up", 10, { mode: "markers+text", text: [], textposition: "top right" });
  const views = trace({ mode: "lines", line: { color: "#999999", width: 1, dash: "dash" }, hoverinfo: "skip" });
  run.sensors.forEach((sensor, number) => {
    if (shown.off.has(number)) return;
    const poses = posesOf.get(number), row = poses?.[latest(sites, poses)];
    if (shown.axes === "xy") sensor.fixed.forEach((edge) => views.line(edge));
    if (row === undefined) return;
    const [x, y] = place(sites, row), [cos, sin] = [Math.cos, Math.sin].map((f) => f(sites.heading[row]));
    masts.add([x, y]);
    masts.made.text.push(run.sensors.length > MOST_LABELS ? "" : literal(sensor.name));
    for (const edge of shown.axes === "xy" ? sensor.about : [])
      views.line(edge.map(([u, v]) => [x + cos * u - sin * v, y + sin * u + cos * v]));
  });
  return [views, masts];
}

function trailOf(rows, list, length = TRAIL) {
  const end = latest(rows, list) + 1;
  return list.slice(Math.max(end - length, 0), end).map((row) => place(rows, row));
}

function trackTraces(highlight) {
  const quiet = { hoverinfo: "skip" }, rows = rowsAt(tracks, shown.scan), few = rows.length <= MOST_LABELS;
  const trails = lines(INK, 1.2, quiet), ellipses = lines("#555555", 1, quiet), heads = marks(INK, "square-open", 9);
  const labels = trace({ mode: "text", text: [], textposition: "top right", textfont: { size: 11, color: INK }, cliponaxis: false, ...quiet });
  for (const row of rows) {
    const track = tracks.track[row], chosen = track === shown.chosen.track;
    if (chosen) highlight.lines.line(trailOf(tracks, statesOf.get(track), Infinity));
    else if (!hurried()) trails.line(trailOf(tracks, statesOf.get(track), few ? TRAIL : TRAIL / 4));
    if (chosen || !hurried()) ellipses.line(ellipse(row));
    heads.add(place(tracks, row), { track });
    if (few || chosen) {
      labels.add(place(tracks, row));
      labels.made.text.push(" " + literal(trackName(track, row)));
    }
  }
  const hidden = marks("#999999", "square-open", 7, quiet);
  for (const row of hurried() ? [] : rowsAt(doubtful, shown.scan)) hidden.add(place(doubtful, row));
  return [hidden, trails, ellipses, heads, labels];
}

function truthTraces(highlight) {
  if (!truth) return [];
  const paths = lines(TRUE, 4, { opacity: 0.3, hoverinfo: "skip" }), heads = marks(TRUE, "diamond-open", 15);
  for (const row of rowsAt(truth, shown.scan)) {
    const target = truth.target[row];
    paths.line(trailOf(truth, pathOf.get(target)));
    heads.add(place(truth, row), { target });
    if (target === shown.chosen.target) highlight.points.add(place(truth, row));
  }
  return [paths, heads];
}

function drawMap() {
  const quiet = { hoverinfo: "skip" }, level = shown.axes === "xy";
  const highlight = { points: marks(CHOSEN, "circle-open", 17, quiet), lines: lines(CHOSEN, 2, quiet) };
  const layers = [
    ...sensorTraces(), ...truthTraces(highlight), ...detectionTraces(highlight),
    ...trackTraces(highlight), highlight.lines, highlight.points,
  ];
  const [xaxis, yaxis] = [...shown.axes].map((axis) =>
    ({ title: { text: `${axis} (m)` }, range: [...run.bounds["xyz".indexOf(axis)]], zeroline: false, automargin: true }));
  if (level) yaxis.scaleanchor = "x";
  return Plotly.react("map", layers.map((layer) => layer.made), {
    xaxis, yaxis, showlegend: false, hovermode: "closest", dragmode: "pan", uirevision: shown.axes,
    margin: { l: 48, r: 6, t: 6, b: 38 },
  }, { responsive: true, scrollZoom: true, displaylogo: false, displayModeBar: true,
       modeBarButtons: [["zoomIn2d", "zoomOut2d", "resetScale2d"]] });
}

function drawMarks() {
  const kinds = { missed: "#d55e00", false: "#0072b2", switch: "#7f3c8d" };
  const layers = Object.entries(kinds).map(([kind, color]) => {
    const layer = lines(color, 7, { mode: "lines+markers", marker: { symbol: "square", size: 7 } });
    for (const fault of run.faults.filter((own) => own.kind === kind))
      layer.line(fault.span.slice(0, kind === "switch" ? 1 : 2).map((scan) => [scan, kind]), fault);
    return layer.made;
  });
  return Plotly.react("marks", layers, {
    xaxis: { range: [0, Math.max(last, 1)], visible: false, fixedrange: true },
    yaxis: { type: "category", categoryarray: Object.keys(kinds), range: [2.5, -0.5], fixedrange: true },
    showlegend: false, hovermode: "closest", margin: { l: 64, r: 8, t: 2, b: 2 },
  }, { responsive: true, displayModeBar: false });
}

// ---- Words.

function element(tag, ...content) {
  const made = document.createElement(tag);
  made.append(...content);
  return made;
}

function link(text, chosen, scan) {
  const button = element("button", text);
  Object.assign(button, { type: "button", className: "link", onclick: () => choose(chosen, scan, true) });
  return button;
}

function grid(head, rows) {
  const line = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, cell)));
  return element("table", line("th", head), ...rows.map((cells) => line("td", cells)));
}

const figure = (value, digits = 3) => String(Number(value.toPrecision(digits)));
const metres = (value) => String(Number(value.toFixed(2)));
const chance = (value) => (value > 0.999 ? "over 0.999" : value < 0.001 ? "under 0.001" : figure(value));
const trackLink = (track) => link(run.ids[track], { track });

/** A number from its logarithm, which may be beyond a float's range. */
function factor(log) {
  const power = Math.floor(log / Math.LN10);
  if (log < -600) return "0";
  return Math.abs(power) < 4 ? figure(Math.exp(log)) : `${figure(Math.exp(log - power * Math.LN10), 2)}e${power}`;
}

function trackName(track, row) {
  const identity = run.identities[tracks.identity[row]];
  return run.ids[track] + (identity === undefined ? "" : ` ${identity}`);
}

function degrees(name, radians) {
  const angle = radians * 180 / Math.PI;
  return name === "bearing" && run.compass ? (810 - angle) % 360 : angle;
}

function measured(sensor, values) {
  return run.sensors[sensor].entries.map(([name, dimension], n) =>
    dimension === "angle" ? `${name} ${metres(degrees(name, values[n]))}°` : `${name} ${metres(values[n])}`).join(", ");
}

function detectionName(row) {
  const sensor = detections.sensor[row], values = range(0, 4).map((n) => detections["value" + n]?.[row]);
  const identity = run.identities[detections.identity[row]], score = detections.score?.[row];
  return `${run.sensors[sensor].name}: ${identity === undefined ? "" : identity + ", "}${measured(sensor, values)}`
    + (Number.isFinite(score) ? `, score ${figure(score)}` : "");
}

function onEarth(rows, row) {
  if (!Number.isFinite(rows.latitude?.[row])) return [];
  const height = rows.altitude ? `, altitude ${metres(rows.altitude[row])} m` : "";
  return [element("p", `Latitude ${rows.latitude[row].toFixed(6)}, longitude ${rows.longitude[row].toFixed(6)}${height}.`)];
}

function aboutBirth(birth) {
  if (!birth?.sensors.length) return [element("p", "Its first detections are not in this run.")];
  const parts = birth.sensors.map((sensor, n) =>
    [run.sensors[sensor].name, measured(sensor, birth.values[n]), `${birth.sigmas[n].toFixed(1)}σ`]);
  const words = [element("h2", birth.terms ? `Born at ${birth.time}, from` : `First known detections, at ${birth.time}`),
    grid(["Sensor", "Detection", "Residual"], parts)];
  if (!birth.terms) return words;
  const names = [
    "Undetected targets expected (λ)", "Chance that no older track made these detections",
    "Chance that just these sensors detect it", "Likelihood of one target here, over that of clutter",
  ];
  const total = birth.terms.reduce((sum, term) => sum + term);
  return [...words, element("h2", "Odds of a new target"), grid(["Term", "Factor"], [
    ...birth.terms.map((term, n) => [names[n], factor(term)]),
    ["Their product", factor(total)], ["As a probability, if no other birth wants these detections", chance(1 / (1 + Math.exp(-total)))],
  ])];
}

function aboutTrack(track) {
  const states = statesOf.get(track) ?? [], row = states[latest(tracks, states)], words = [];
  if (tracks.scan[row] === shown.scan) {
    const axes = [..."xyz"].filter((axis) => tracks[axis]);
    const speed = Math.hypot(...axes.map((axis) => tracks["v" + axis]?.[row]));
    words.push(element("p", axes.map((axis) => `${axis} ${metres(tracks[axis][row])} m`).join(", ")
      + (Number.isNaN(speed) ? "" : `; ${figure(speed)} m/s`) + `; existence ${chance(tracks.existence[row])}.`),
    ...onEarth(tracks, row));
  } else if (states.length) {
    const scan = tracks.scan[row ?? states[0]];
    const kept = rowsAt(doubtful, shown.scan).find((own) => doubtful.track[own] === track);
    const existence = kept === undefined ? "" : ` The filter keeps it, with existence ${chance(doubtful.existence[kept])}.`;
    words.push(element("p", `It is not reported now.${existence} `, link(`Go to ${run.times[scan]}`, { track }, scan)));
  }
  const feeds = new Map(), taken = takenBy.get(track) ?? [];
  for (const own of taken.slice(0, latest(detections, taken) + 1))
    feeds.set(detections.sensor[own], [(feeds.get(detections.sensor[own])?.[0] ?? 0) + 1, own]);
  const fed = [...feeds].sort(([a], [b]) => a - b).map(([sensor, [count, own]]) => [
    run.sensors[sensor].name, String(count),
    link(run.times[detections.scan[own]], { detection: own }, detections.scan[own]),
  ]);
  return [
    element("h2", `Track ${row === undefined ? run.ids[track] : trackName(track, row)}`), ...words,
    ...aboutBirth(run.births[track]),
    ...states.slice(0, 1).map((own) => element("p",
      `First reported at ${run.times[tracks.scan[own]]}, with existence ${chance(tracks.existence[own])}.`)),
    element("h2", "Fed so far by"), grid(["Sensor", "Detections", "Latest"], fed),
  ];
}

function whyLeft(row) {
  const nearest = detections.nearest[row], words = [];
  if (nearest < 0) words.push(element("p", "No reported track was near enough to be tried."));
  else {
    const rival = rowsAt(detections, detections.scan[row])
      .find((other) => detections.track[other] === nearest && detections.sensor[other] === detections.sensor[row]);
    const ending = rival === undefined ? [". A miss, and clutter here, were likelier."]
      : [", and it took ", link("another detection", { detection: rival }), " from this sensor."];
    words.push(element("p", "The nearest track, ", trackLink(nearest), `, was ${figure(detections.sigmas[row], 2)}σ away`, ...ending));
  }
  if (detections.claim[row] > 0.01) {
    const owner = detections.newborn[row] ? "It was part of a birth" : "Its likeliest owner in the filter was a track";
    words.push(element("p", `${owner} whose existence was ${chance(detections.owner[row])}. `
      + `The probability that this detection was its own was ${chance(detections.claim[row])}.`
      + (detections.newborn[row] ? " No later detection confirmed that birth." : "")));
  }
  if (!run.weighed) words.push(element("p", "It may have started a track, since this initiator's births join at the next scan."));
  const odds = detections.log_odds?.[row];
  if (odds < -600) words.push(element("p", "It could start no track: it lies outside its sensor's view, or outside the area in which targets appear."));
  else if (Number.isFinite(odds)) words.push(element("p", `By itself, its odds of being a new target were ${factor(odds)}.`));
  return words;
}

function aboutDetection(row) {
  const track = detections.track[row], age = detections.age[row];
  const facts = [
    `In the scan at ${run.times[detections.scan[row]]}`, age && `made ${figure(age)} s before it`,
    detections.count[row] > 1 && `the centre of ${detections.count[row]} detections of one large target`,
  ];
  return [
    element("h2", detectionName(row)), element("p", facts.filter(Boolean).join("; ") + "."), ...onEarth(detections, row),
    ...(track < 0 ? [element("h2", "Why no track took it"), ...whyLeft(row)]
      : [element("p", "Taken by ", trackLink(track), `, with probability ${chance(detections.chance[row])}.`)]),
  ];
}

function aboutTarget(target) {
  const row = rowsAt(truth, shown.scan).find((own) => truth.target[own] === target);
  const title = element("h2", `Target ${run.targets[target]}`);
  if (row === undefined) return [title, element("p", "It is not there now.")];
  const apart = (rows, own, then) => Math.hypot(...[..."xyz"].map((axis) => rows[axis]?.[own] - truth[axis]?.[then] || 0));
  const closest = (rows, list, name) => list.map((own) => [apart(rows, own, row), own])
    .sort(([a], [b]) => a - b).slice(0, 3).map(([distance, own]) => [name(own), `${figure(distance)} m`]);
  const points = visibleDetections().filter((own) => detections.shape[own] === POINT);
  let held = [element("p", "No track has had it so far.")];
  for (const then of pathOf.get(target).filter((own) => own <= row).reverse()) {
    const own = rowsAt(tracks, truth.scan[then]).find((state) => apart(tracks, state, then) <= run.cutoff);
    if (own === undefined) continue;
    held = [element("p", "A track last had it at ", run.times[truth.scan[then]], ": ", trackLink(tracks.track[own]), ".")];
    break;
  }
  const unreported = (own) => `${run.ids[doubtful.track[own]] ?? "One with no id"}, existence ${chance(doubtful.existence[own])}`;
  return [
    title, ...held,
    grid(["Nearest tracks that are not reported", "Distance"], closest(doubtful, rowsAt(doubtful, shown.scan), unreported)),
    grid(["Nearest tracks", "Distance"], closest(tracks, rowsAt(tracks, shown.scan), (own) => trackLink(tracks.track[own]))),
    grid(["Nearest detections", "Distance"], closest(detections, points, (own) => link(detectionName(own), { detection: own }))),
  ];
}

function explain() {
  const { track, detection, target } = shown.chosen;
  $("why").replaceChildren(...(track !== undefined ? aboutTrack(track)
    : detection !== undefined ? aboutDetection(detection)
      : target !== undefined ? aboutTarget(target)
        : [element("p", "Click a track to see why it is there, or a detection to see what became of it.")]));
}

function fillLists() {
  const fill = (name, entries) => {
    $(name).replaceChildren(new Option("none", ""), ...entries.map(([text, value]) => new Option(text, value)));
    $(name).value = String(shown.chosen[name] ?? "");
  };
  fill("track", rowsAt(tracks, shown.scan).map((row) => [trackName(tracks.track[row], row), tracks.track[row]]));
  fill("detection", visibleDetections().map((row) => [detectionName(row) + (detections.track[row] < 0 ? " (no track)" : ""), row]));
}

// ---- Controls.

function show(scan = shown.scan) {
  $("time").value = shown.scan = scan;
  $("time").setAttribute("aria-valuetext", run.times[scan]);
  $("now").textContent = `Time ${run.times[scan]}: ${rowsAt(tracks, scan).length} tracks`;
  if (!shown.playing) fillLists();
  explain();
  return drawMap();
}

/** `focus` keeps the keyboard's place, when the link that was used is about to be replaced. */
function choose(chosen, scan, focus) {
  shown.chosen = chosen;
  if (focus) $(chosen.detection === undefined ? "track" : "detection").focus({ preventScroll: true });
  show(scan);
}

/** By the clock, so that a slow machine skips scans and does not fall behind. */
function play(playing) {
  shown.playing = playing;
  $("play").textContent = playing ? "Pause" : "Play";
  cancelAnimationFrame(play.request);
  show(playing && shown.scan === last ? 0 : shown.scan);
  let before = performance.now(), owed = 0;
  const tick = (now) => {
    [owed, before] = [owed + Math.max(now - before, 0) / 1000 * $("rate").value, now];
    if (owed >= 1) show(Math.min(shown.scan + Math.floor(owed), last));
    owed %= 1;
    if (shown.scan === last) play(false); else play.request = requestAnimationFrame(tick);
  };
  if (playing) play.request = requestAnimationFrame(tick);
}

function listSensors() {
  run.sensors.forEach((sensor, number) => {
    const box = Object.assign(element("input"), { type: "checkbox", checked: true });
    box.style.accentColor = sensor.colour;
    box.onchange = () => { shown.off[box.checked ? "delete" : "add"](number); show(); };
    $("sensors").append(element("li", element("label", box, sensor.name)));
  });
}

async function listFaults() {
  const chosen = ({ track, target }) => (track === null ? { target } : { track });
  const listed = run.faults.filter((fault) => fault.text);
  $("marks").hidden = $("faults").hidden = false;
  $("cutoff").textContent = `A track within ${run.cutoff} m of a target (a diamond) is taken for that target's.`
    + (listed.length ? "" : " There is no miss, false track or switch.");
  $("worst").append(...listed.map((fault) => element("li", link(fault.text, chosen(fault), fault.span[0]))));
  (await drawMarks()).on("plotly_click", ({ points: [{ customdata }] }) => choose(chosen(customdata), customdata.span[0]));
}

async function start() {
  $("title").textContent = `${run.ids.length} tracks from ${run.sensors.length} sensors, in ${run.scans} scans`;
  $("thinned").hidden = run.step === 1;
  $("thinned").textContent = `This run is thinned: one scan in ${run.step} is shown. Births and faults are those of all scans.`;
  if (run.origin) $("key").append(` x and y are east and north of latitude ${run.origin[0].toFixed(6)}, longitude ${run.origin[1].toFixed(6)}.`);
  $("key").append(run.compass ? " Bearings are clockwise from north." : " Bearings are anticlockwise from +x.");
  $("view").hidden = run.bounds.length < 3;
  $("view").onchange = () => { shown.axes = $("view").value; show(); };
  $("time").max = last;
  $("time").oninput = () => show(Number($("time").value));
  $("play").onclick = () => play(!shown.playing);
  for (const name of ["track", "detection"])
    $(name).onchange = () => choose($(name).value ? { [name]: Number($(name).value) } : {});
  listSensors();
  if (truth) await listFaults();
  const map = await show(tracks.scan[0] ?? 0);
  map.on("plotly_click", ({ points: [{ customdata }] }) => customdata && choose(customdata));
}

start();
