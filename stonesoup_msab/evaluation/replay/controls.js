
// ---- Controls.

const LISTED_ROWS = 5; // Of those that were left out for one cause.

function fillLists() {
  const fill = (name, entries) => {
    $(name).replaceChildren(new Option(hurried() ? "pause to list" : "none", ""), ...entries.map(([text, value]) => new Option(text, value)));
    $(name).selectedIndex = 1 + entries.findIndex(([, value]) => value === shown.chosen[name]);
  };
  fill("track", (hurried() ? [] : rowsAt(tracks)).map((row) => [trackName(tracks.track[row], row), tracks.track[row]]));
  fill("detection", (hurried() ? [] : visibleDetections()).map((row) => [detectionName(row) + (detections.track[row] < 0 ? " (no track)" : ""), row]));
}

function show(scan = shown.scan) {
  $("time").value = shown.scan = scan;
  $("time").setAttribute("aria-valuetext", run.times[scan]);
  $("now").textContent = `Time ${run.times[scan]}: ${counted(rowsAt(tracks).length, "track")}`;
  fillLists();
  explain();
  drawMap();
}

function choose(chosen, scan) {
  shown.chosen = chosen;
  $("panel").scrollTop = 0;
  show(scan);
}

/** Choose by a link or a search, and bring both the answer and its place into view. */
function follow(chosen, scan) {
  // The link may be about to be replaced, so the keyboard's place moves to the answer.
  if (document.activeElement !== $("find")) $("why").focus({ preventScroll: true });
  choose(chosen, scan);
  $("why").firstChild.scrollIntoView({ block: "nearest" });
  const [there] = chosen.track !== undefined ? trailOf(tracks, statesOf.get(chosen.track) ?? [], 1)
    : chosen.target !== undefined ? trailOf(truth, pathOf.get(chosen.target) ?? [], 1)
      : detections.shape?.[chosen.detection] === POINT ? [place(detections, chosen.detection)] : [];
  if (there) bringIntoView(there);
}

/** A track's id or identity, a target's id, or a row of the input: at the time nearest to now. */
function find(text) {
  const named = (name) => name.toLowerCase() === text.toLowerCase(), line = Number(text.match(/^(?:row|line)\s*(\d+)$/i)?.[1]);
  const [track, identity, target] = [run.ids, run.identities, run.targets ?? []].map((names) => names.findIndex(named));
  const kinds = [
    ["track", tracks, (row) => tracks.track[row] === track || identity >= 0 && tracks.identity[row] === identity],
    ["target", truth, (row) => truth.target[row] === target],
    ["detection", detections, (row) => run.rows[row]?.[1] === line || identity >= 0 && detections.identity[row] === identity],
  ];
  for (const [kind, rows, matches] of kinds) {
    const row = least(range(0, rows?.scan.length ?? 0).filter(matches), (own) => Math.abs(rows.scan[own] - shown.scan));
    if (row !== undefined) return follow({ [kind]: kind === "detection" ? row : rows[kind][row] }, rows.scan[row]);
  }
  const [left] = run.left.flatMap(({ cause, rows }) => rows.filter((row) => row[1] === line).map((row) => leftOut(cause, row)));
  if (track >= 0) return follow({ track });
  follow({ words: left ?? (() => [sentence(`Nothing on this page is called "${text}". Give an id, an identity, or a row, as in "row 12".`)]) });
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
  run.sensors.forEach(({ name, colour }, sensor) => {
    const box = Object.assign(element("input"), { type: "checkbox", checked: true, ariaLabel: `Show ${name}` });
    box.style.accentColor = colour;
    box.onchange = () => { shown.off[box.checked ? "delete" : "add"](sensor); show(); };
    $("sensors").append(element("li", box, link(name, { sensor })));
  });
}

function listFaults() {
  $("marks").hidden = $("faults").hidden = false;
  $("score").textContent = run.score;
  for (const { kind, span: [first, end], chosen, text, listed } of run.faults) {
    const bar = Object.assign(element("i"), { title: text }), scans = end + 1 - first;
    Object.assign(bar.style, { left: `${100 * first / (last + 1)}%`, width: `${100 * scans / (last + 1)}%` });
    bar.onclick = ({ offsetX }) => follow(chosen, Math.min(first + Math.floor(scans * Math.max(offsetX, 0) / bar.offsetWidth), end));
    $(kind).append(bar);
    if (listed) $("worst").append(element("li", link(text, chosen, first)));
  }
}

function listLeftOut() {
  $("left").hidden = !run.left.length;
  for (const { cause, count, rows } of run.left) $("left").append(sentence(`${counted(count, "row")}, as each ${cause}: `,
    ...rows.slice(0, LISTED_ROWS).flatMap((row) => [link(`row ${row[1]}`, { words: leftOut(cause, row) }), " "])));
}

/** Plotly takes the pointer for its drags, so a click is a press that ends where it began. */
function listenToMap() {
  map.addEventListener("pointerdown", (press) => press.target.matches(".nsewdrag") && addEventListener("pointerup", (release) => {
    const chosen = Math.hypot(release.clientX - press.clientX, release.clientY - press.clientY) < 5 && chosenAt(press);
    if (chosen) setTimeout(() => choose(chosen));
  }, { once: true }));
}

$("title").textContent = run.title;
$("thinned").hidden = !run.thinned;
$("thinned").textContent = `This run is thinned: it shows ${run.thinned}. Counts, births and faults are those of the whole run.`;
if (run.origin) $("key").append(` x and y are east and north of latitude ${run.origin[0].toFixed(6)}, longitude ${run.origin[1].toFixed(6)}.`);
$("key").append(run.compass ? " Bearings and courses are clockwise from north." : " Bearings are anticlockwise from +x, and courses clockwise from +y.");
$("view").hidden = run.bounds.length < 3;
$("view").onchange = () => { shown.axes = $("view").value; drawMap(whole()); };
$("time").max = last;
$("time").oninput = () => show(Number($("time").value));
$("play").onclick = () => play(!shown.playing);
$("find").onkeydown = ({ key }) => { if (key === "Enter" && $("find").value.trim()) find($("find").value.trim()); };
for (const name of ["track", "detection"]) {
  $(name).onfocus = () => shown.playing && play(false);
  $(name).onchange = () => choose($(name).value ? { [name]: Number($(name).value) } : {});
}
listSensors();
listLeftOut();
if (truth) listFaults();
listenToMap();
show(tracks.scan[0] ?? 0);
