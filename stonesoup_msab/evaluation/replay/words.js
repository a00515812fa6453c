
// ---- Words.

const MOST_CHANGES = 25; // Of a sensor's settings, that are listed.

function element(tag, ...content) {
  const made = document.createElement(tag);
  made.append(...content);
  return made;
}

function link(text, chosen, scan) {
  const button = element("button", text);
  Object.assign(button, { type: "button", className: "link", onclick: () => follow(chosen, scan) });
  return button;
}

function grid(head, rows) {
  const line = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, cell)));
  return rows.length ? element("table", line("th", head), ...rows.map((cells) => line("td", cells))) : "";
}

/** A number among its parts is a track. */
const sentence = (...parts) => element("p", ...parts.map((part) => (typeof part === "number" ? link(run.ids[part], { track: part }) : part)));
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const figure = (value, digits = 3) => String(Number(value.toPrecision(digits)));
const fixed = (value, digits = 2) => String(Number(value.toFixed(digits)));
const chance = (value) => (value > 0.999 ? "over 0.999" : value < 0.001 ? "under 0.001" : figure(value));

function inUnits(kind, value) {
  const [unit, size] = run.units[kind];
  return `${fixed(value / size, size > 100 ? 4 : 2)} ${unit}`;
}

/** A number from its logarithm, which may be beyond a float's range. */
function factor(log) {
  if (Math.abs(log) > 600) return log < 0 ? "0" : `1e+${Math.round(log / Math.LN10)}`;
  return Math.abs(log) < 7 ? figure(Math.exp(log)) : Math.exp(log).toExponential(1);
}

function trackName(track, row) {
  const identity = run.identities[tracks.identity?.[row]];
  return run.ids[track] + (identity === undefined ? "" : ` ${identity}`);
}

/** A sensor's entries. `as` says whether they are a "place", an "offset" or a "size". */
function measured(sensor, values, as = "place") {
  return run.sensors[sensor].entries.map(([name, dimension], n) => {
    const angle = values[n] * 180 / Math.PI;
    const compass = { place: (810 - angle) % 360, offset: -angle, size: angle }[as];
    return `${name} ` + (dimension === "angle" ? `${fixed(name === "bearing" && run.compass ? compass : angle, 3)}°`
      : dimension in run.units ? inUnits(dimension, values[n]) : fixed(values[n]));
  }).join(", ");
}

function detectionName(row) {
  const sensor = detections.sensor[row], values = range(0, 4).map((n) => detections["value" + n]?.[row]);
  const identity = run.identities[detections.identity[row]], score = detections.score?.[row];
  return `${run.sensors[sensor].name}: ${identity === undefined ? "" : identity + ", "}${measured(sensor, values)}`
    + (Number.isFinite(score) ? `, score ${figure(score)}` : "");
}

const rowName = ([file, line]) => `row ${line} of ${run.files[file].name}`;
const asWritten = ([file, , ...cells]) =>
  grid(["Column", "As written"], cells.map((cell, n) => [run.files[file].headings[n], cell]).filter(([, cell]) => cell));
const leftOut = (cause, row) => () => [element("h2", "Left out"), sentence(`It is ${rowName(row)}, which ${cause}.`), asWritten(row)];

/** The causes of the faults of a track or a target at this time. */
function faultsOf(kind, number) {
  return (run.faults ?? []).filter(({ chosen, span }) => chosen[kind] === number && span[0] <= shown.scan && shown.scan <= span[1])
    .map(({ text, cause }) => sentence(element("b", `${text[0].toUpperCase()}${text.slice(1)}. `), ...cause));
}

function aboutBirth(birth) {
  if (!birth.sensors.length) return [sentence("Its first detections are not in this run.")];
  const parts = birth.sensors.map((sensor, n) =>
    [run.sensors[sensor].name, measured(sensor, birth.values[n]), `${birth.sigmas[n].toFixed(1)}σ`]);
  const words = [element("h2", birth.terms ? `Born at ${birth.time}, from` : `First known detections, at ${birth.time}`),
    grid(["Sensor", "Detection", "Residual"], parts)];
  if (!birth.terms) return words;
  const names = [
    "Undetected targets expected (λ)", "Chance that no older track made these detections",
    "Chance that just these sensors detect it", "Likelihood of one target here, with any classes and scores, over that of clutter",
  ];
  const total = birth.terms.reduce((sum, term) => sum + term);
  return [...words, element("h2", "Odds of a new target"), grid(["Term", "Factor"], [
    ...birth.terms.map((term, n) => [names[n], factor(term)]), ["Their product: the tracker's own odds", factor(total)],
  ])];
}

function stateOf(row) {
  const [vx, vy, vz] = point(tracks, row, "v"), speed = Math.hypot(vx, vy), moving = speed / run.units.speed[1] >= 0.005;
  const facts = [
    ...[..."xyz"].filter((axis) => tracks[axis] && !(axis === "z" && run.origin)).map((axis) => `${axis} ${inUnits("length", tracks[axis][row])}`),
    tracks.latitude && `latitude ${tracks.latitude[row].toFixed(6)}, longitude ${tracks.longitude[row].toFixed(6)}`,
    tracks.altitude && `altitude ${inUnits("altitude", tracks.altitude[row])}`,
    tracks.vx && (moving ? `speed ${inUnits("speed", speed)}, course ${(Math.round(Math.atan2(vx, vy) * 180 / Math.PI) + 360) % 360}°` : "at rest"),
    tracks.vz && `${vz < 0 ? "descending" : "climbing"} at ${inUnits("altitude", Math.abs(vz))}/s`,
    tracks.height && `height ${fixed(tracks.height[row])} m`,
  ];
  return sentence(`It is at ${facts.filter(Boolean).join(", ")}. Its existence, the probability that it is a target, is ${chance(tracks.existence[row])}.`);
}

function aboutTrack(track) {
  const states = statesOf.get(track) ?? [], row = states[latest(tracks, states)], notes = run.notes[track];
  const words = [element("h2", `Track ${trackName(track, row ?? states[0])}`), ...faultsOf("track", track)];
  if (!notes) return [...words, sentence("It was reported only between the times that are written.")];
  if (tracks.scan[row] === shown.scan) words.push(stateOf(row));
  else {
    const loss = notes.losses.findLast(([scan]) => scan <= run.scans[shown.scan])?.[1] ?? ["It is not yet reported."];
    const kept = rowsAt(doubtful).find((own) => doubtful.track[own] === track), scan = tracks.scan[row ?? states[0]];
    words.push(sentence(...loss, kept === undefined ? " " : ` The filter keeps it, with existence ${chance(doubtful.existence[kept])}. `,
      states.length ? link(`Go to ${run.times[scan]}`, { track }, scan) : ""));
  }
  const taken = takenBy.get(track) ?? [];
  const feeds = new Map(taken.slice(0, latest(detections, taken) + 1).map((own) => [detections.sensor[own], own]));
  const fed = [...feeds].sort(([a], [b]) => a - b).map(([sensor, own]) => [
    run.sensors[sensor].name, String(detections.nth[own]), link(run.times[detections.scan[own]], { detection: own }, detections.scan[own]),
  ]);
  return [...words, sentence(`Its first row is at ${notes.first}.`), ...aboutBirth(notes.birth),
    element("h2", "Fed by"), grid(["Sensor", "Detections", "Up to"], fed)];
}

function whyLeft(row) {
  const nearest = detections.nearest[row], words = [];
  if (nearest < 0) words.push("No reported track was near enough to be tried.");
  else {
    const rival = rowsAt(detections, detections.scan[row]).find((other) =>
      detections.track[other] === nearest && ["sensor", "look"].every((name) => detections[name][other] === detections[name][row]));
    words.push("The nearest track, ", nearest, `, was ${figure(detections.sigmas[row], 2)}σ away`, ...(rival === undefined
      ? [". A miss, and clutter here, were likelier."] : [", and it took ", link("another detection", { detection: rival }), " from this sensor."]));
  }
  if (detections.claim[row] > 0.001) words.push(
    ` It was part of ${detections.newborn[row] ? "a new track" : "a track"} with existence ${chance(detections.owner[row])}, `
    + `with probability ${chance(detections.claim[row])}.${detections.newborn[row] ? " No later detection confirmed that track." : ""}`);
  else if (detections.outside[row]) words.push(" It could start no track: it lies outside its sensor's view, or outside the area in which targets appear.");
  else words.push(run.weighed ? " As a new target, alone or with other sensors' detections, it was too unlikely to keep."
    : " It may have started a track, since this initiator's births join at the next scan.");
  return sentence("No track took it. ", ...words);
}

const settingsAt = (sensor, scan) => run.sensors[sensor].settings.findLast((own) => own.scan <= scan);

function aboutDetection(row) {
  const track = detections.track[row], age = detections.age[row], sensor = detections.sensor[row], source = run.rows[row];
  const { offset } = settingsAt(sensor, detections.look[row]);
  const facts = [
    source && `It is ${rowName(source)}.`,
    `It was made ${age ? `${figure(Math.abs(age))} s ${age > 0 ? "before" : "after"}` : "at"} ${run.times[detections.scan[row]]}.`,
    detections.count[row] > 1 && `It is shown at the centre of ${detections.count[row]} detections of one large target.`,
    offset.some(Boolean) && `It is shown less its sensor's offset: ${measured(sensor, offset, "offset")}.`,
  ];
  return [
    element("h2", detectionName(row)),
    track < 0 ? whyLeft(row) : sentence("Taken by ", track, `, with probability ${chance(detections.chance[row])}.`),
    sentence(facts.filter(Boolean).join(" ")), source ? asWritten(source) : "",
  ];
}

function aboutTarget(target) {
  const row = rowsAt(truth).find((own) => truth.target[own] === target);
  const words = [element("h2", `Target ${run.targets[target]}`), ...faultsOf("target", target)];
  if (row === undefined) return [...words, sentence("It is not there now.")];
  if (truth.track[row] >= 0) words.push(sentence("Track ", truth.track[row], " has it now."));
  else if (words.length === 1) words.push(sentence("It has no track in the score at this time."));
  const apart = (rows, own) => Math.hypot(...[..."xyz"].map((axis) => rows[axis]?.[own] - truth[axis]?.[row] || 0));
  const closest = (title, rows, list, name) => grid([title, "Distance"], list.map((own) => [apart(rows, own), own])
    .sort(([a], [b]) => a - b).slice(0, 3).map(([distance, own]) => [name(own), inUnits("length", distance)]));
  return [
    ...words,
    closest("Nearest tracks that are not reported", doubtful, rowsAt(doubtful),
      (own) => `${run.ids[doubtful.track[own]] ?? "One with no id"}, existence ${chance(doubtful.existence[own])}`),
    closest("Nearest tracks", tracks, rowsAt(tracks), (own) => link(run.ids[tracks.track[own]], { track: tracks.track[own] })),
    closest("Nearest detections", detections, visibleDetections().filter((own) => detections.shape[own] === POINT),
      (own) => link(detectionName(own), { detection: own })),
  ];
}

function aboutSensor(sensor) {
  const told = (own) => [
    "prob_detect" in own && `detection probability ${figure(own.prob_detect, 2)}`,
    "clutter_per_scan" in own && `${figure(own.clutter_per_scan, 2)} false detections a look`,
    `σ of ${measured(sensor, own.sigmas, "size")}`,
    own.offset.some(Boolean) && `offset of ${measured(sensor, own.offset, "offset")}`,
    "score_threshold" in own && `scores above ${own.score_threshold} favour a target`,
  ].filter(Boolean).join("; ");
  const { name, settings } = run.sensors[sensor], now = settingsAt(sensor, run.scans[shown.scan]);
  const step = Math.ceil(settings.length / MOST_CHANGES), listed = settings.filter((_, n) => !(n % step) || n === settings.length - 1);
  const goTo = (own) => link(own.time, { sensor }, (run.scans.findIndex((scan) => scan >= own.scan) + last + 1) % (last + 1));
  return [
    element("h2", `Sensor ${name}`), sentence(now ? `The tracker now uses: ${told(now)}.` : "It has not yet joined the run."),
    settings.length > 1 ? grid(["From", "What was learnt"], listed.map((own) => [goTo(own), told(own)])) : sentence("That holds for the whole run."),
  ];
}

function explain() {
  const [kind, number] = Object.entries(shown.chosen)[0] ?? [];
  const about = { track: aboutTrack, detection: aboutDetection, target: aboutTarget, sensor: aboutSensor, words: (tell) => tell() }[kind];
  $("why").replaceChildren(...about?.(number)
    ?? [sentence(run.empty ?? "Click a track to see why it is there, a detection to see what became of it, or a sensor to see what was learnt of it.")]);
}
