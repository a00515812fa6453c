// The run in #data. Users' text enters the page only through textContent or literal().
"use strict";

const $ = (id) => document.getElementById(id);
const run = JSON.parse($("data").textContent);
const [POINT, RAY, ELLIPSE, HYPERBOLA] = [0, 1, 2, 3];
const CROWD = 150; // Tracks.

/** Typed columns, whose rows are in order of scan. */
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
const rowsAt = (rows, scan = shown.scan) => range(rows.starts[scan], rows.starts[scan + 1]);
const least = (list, size) => list.reduce((best, own) => (size(own) < size(best) ? own : best), list[0]);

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

// What is chosen is one of { track }, { detection }, { target }, { sensor } and { words }, or {}.
const shown = { scan: 0, chosen: {}, axes: "xy", off: new Set(), playing: false };

/** While a crowd plays, what lies under the tracks' own marks is left out, so that it keeps up. */
const hurried = () => shown.playing && tracks.starts[shown.scan + 1] - tracks.starts[shown.scan] > CROWD;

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
