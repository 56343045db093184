"use strict";
// Every name goes in as a text node, never as markup.

const POLL_MS = 500;
const PICTURE_POLL_MS = 2000;
const TIMEOUT_MS = 2000;
const BAY_PX = 160;
const LEAST_U0_PERCENT = 2; // below these, an angle is noise
const LEAST_CURRENT_A = 0.1;
const VERDICTS = { unlocated: "Earth fault, not located", open_phase: "Open phase", started: "Started", no_fault: "No fault" };
const FEEDER_ALARMS = {
  not_tripped: "not tripped",
  ct_reversed: "CT reversed",
  ct_dead: "CT dead",
  breaker_failure: "breaker failed",
  breaker_position: "false position",
};
const RECLOSING = { dead_time: "dead time", reclaim: "reclaim time", lockout: "lockout" };
const byId = (id) => document.getElementById(id);
const fixed = (value, digits, unit) => (value === null ? "no data" : `${value.toFixed(digits)} ${unit}`);
const position = (closed) => (closed === null ? "unknown" : closed ? "closed" : "open");
const clock = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ") + " UTC";
// The diagram and the events both take a fault's figures from here.
const faultFigures = ({ phase, resistance_ohm: ohm }) =>
  [phase && `phase ${phase}`, ohm && `about ${Number(ohm.toPrecision(3))} Ω`].filter(Boolean).join(", ");

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function breaker(closed) {
  return [
    svg("rect", { x: -10, y: 62, width: 20, height: 20, class: position(closed) }),
    svg("text", { x: -44, y: 77, class: "value" }, position(closed)),
  ];
}

function bay(index, name, closed, value, states, faulty, recloses = false) {
  const letters = [...name];
  const shown = letters.length > 18 ? [...letters.slice(0, 9), "…", ...letters.slice(-8)].join("") : name;
  return svg(
    "g",
    { transform: `translate(${BAY_PX * (index + 0.5)} 0)`, class: faulty ? "bay faulty" : states.length ? "bay warned" : "bay" },
    svg("title", {}, name),
    svg("line", { y1: 36, y2: 128 }),
    svg("path", { d: "M-7 118 0 130 7 118" }),
    ...(faulty ? [svg("path", { d: "M24 90 14 103 24 103 14 118" })] : []),
    ...breaker(closed),
    ...(recloses ? [svg("text", { x: 44, y: 77, class: "ready" }, "recloses")] : []),
    svg("text", { y: 150, class: "name" }, shown),
    svg("text", { y: 168, class: "value" }, value),
    ...states.map((line, row) => svg("text", { y: 185 + 17 * row, class: "state" }, line)),
  );
}

function feederStates(feeder, data) {
  const states = [];
  if (feeder.selected_by) {
    states.push(feeder.tripping ? "trip" : feeder.queued ? "earth fault" : "had a fault", faultFigures(feeder));
  }
  if (feeder.open_phase) states.push(feeder.open_phase === "unknown" ? "open phase" : `open phase ${feeder.open_phase}`);
  for (const refusal of data.refusals) if (refusal.feeder === feeder.name) states.push(`refused: ${refusal.row}`);
  for (const alarm of data.alarms) if (alarm.subject === feeder.name) states.push(FEEDER_ALARMS[alarm.code]);
  const straps = new Map(Object.entries(data.snapshot.operation.straps));
  if (straps.has(feeder.name)) states.push(`strap at ${straps.get(feeder.name)}`);
  states.push(RECLOSING[feeder.reclosing]);
  return states.filter(Boolean);
}

function feederCurrent(feeder, bus) {
  const directed = feeder.angle_deg !== null && bus.u0_percent >= LEAST_U0_PERCENT && feeder.current_a >= LEAST_CURRENT_A;
  return `3I0 ${fixed(feeder.current_a, 2, "A")}${directed ? ` at ${feeder.angle_deg.toFixed(0)}°` : ""}`;
}

function section(bus, data) {
  const states = bus.feeders.map((feeder) => feederStates(feeder, data));
  const bays = bus.feeders.map((feeder, i) => {
    const faulty = feeder.queued || (feeder.selected_by && feeder.closed === false);
    return bay(i, feeder.name, feeder.closed, feederCurrent(feeder, bus), states[i], faulty, feeder.reclosing === "ready");
  });
  for (const { name, buses } of data.couplers.filter((coupler) => coupler.buses.includes(bus.name))) {
    const other = buses.find((end) => end !== bus.name);
    bays.push(bay(bays.length, name, data.snapshot.status.couplers[name], `to bus ${other}`, [], false));
  }
  const faulty = data.alarms.some((alarm) => alarm.code === "bus_fault" && alarm.bus === bus.name);
  const width = BAY_PX * Math.max(bays.length, 4);
  const facts = [`Bus ${bus.name}`, `U0 ${fixed(bus.u0_percent, 1, "%")}`, fixed(bus.frequency_hz, 2, "Hz"), bus.state.replace("_", " ")];
  return svg(
    "svg",
    { width, height: 178 + 17 * Math.max(2, ...states.map((lines) => lines.length)) },
    svg("text", { x: 4, y: 20, class: faulty ? "heading faulty" : "heading" }, facts.join("  ·  ")),
    svg("line", { x2: width, y1: 36, y2: 36, class: `bar ${faulty ? "faulty" : bus.state === "idle" ? "" : "started"}` }),
    ...bays,
  );
}

function streamRow(stream) {
  const state = stream.ok ? (stream.simulated ? "simulated" : "ok") : stream.problem.replaceAll("_", " ");
  return html(
    "tr",
    {},
    html("td", { class: "tight" }, stream.kind.toUpperCase()),
    html("td", {}, stream.name),
    html("td", { class: stream.ok ? "tight good" : "bad" }, state),
    html("td", { class: "tight" }, stream.lost ? `${stream.lost} lost` : ""),
  );
}

function eventTable(events, from) {
  const row = (event) =>
    html("tr", {}, html("td", { class: "tight" }, event.time.slice(from, 23).replace("T", " ")), html("td", { class: event.event }, event.text));
  return html("table", {}, ...events.map(row));
}

function faultText(fault) {
  const figures = faultFigures(fault);
  const place = fault.feeder ?? `bus ${fault.bus} or unmeasured plant`;
  return figures ? `${place} (${figures})` : place;
}

function recordLinks(record, files) {
  const links = files.map((kind) => html("a", { href: `records/${record}.${kind}`, download: "" }, kind));
  return html("span", { class: "links" }, html("a", { href: `reports/${record}` }, "report"), ...links);
}

const unfolded = new Map(); // by a disturbance's time, where the user has chosen
function group({ time, verdict, faults, record, files, events }, index, groups) {
  if (!verdict) return html("div", {}, eventTable([...events].reverse(), 0));
  const title = faults.length ? `Earth fault on ${faults.map(faultText).join(", then on ")}` : VERDICTS[verdict];
  const summary = html(
    "summary",
    {},
    ...(record ? [recordLinks(record, files)] : []),
    html("time", {}, time.slice(0, 19).replace("T", " ")),
    html("span", { class: verdict === "no_fault" ? "quiet" : "bad" }, title),
  );
  const details = html("details", {}, summary, eventTable(events, 11));
  details.open = unfolded.get(time) ?? index === groups.findIndex((each) => each.verdict);
  summary.addEventListener("click", () => unfolded.set(time, !details.open));
  return details;
}

function conditions(data) {
  const feeders = data.snapshot?.status.buses.flatMap((bus) => bus.feeders) ?? [];
  const alarmed = (code) => data.alarms.filter((alarm) => alarm.code === code).map((alarm) => alarm.text);
  return [
    ...data.blocking.map(({ text, blind }) => [blind ? "Blocked" : "Impaired", text]),
    ...alarmed("not_located").map((text) => ["Not located", text, "fault"]),
    ...alarmed("bus_fault").map((text) => ["Earth fault", text, "fault"]),
    ...feeders.filter((feeder) => feeder.queued).map((feeder) => ["Earth fault", feeder.name, "fault"]),
    ...data.refusals.map((refusal) => ["Trip refused", refusal.text, "fault"]),
    ...alarmed("open_phase").map((text) => ["Open phase", text]),
    ...alarmed("reclose_lockout").map((text) => ["Lockout", text]),
    ...(data.snapshot?.differences ?? []).map((text) => ["Commanded", text, "commanded"]),
  ];
}

function pictureParts({ tables, sources, remarks, obstacles }) {
  const cell = ({ text, source, tone }) =>
    html("td", { class: tone ?? "" }, text, ...(source ? [" ", html("sup", { title: sources[source - 1] }, `[${source}]`)] : []));
  const table = ({ headings, rows }) =>
    html("table", {}, html("tr", {}, ...headings.map((text) => html("th", {}, text))), ...rows.map((row) => html("tr", {}, ...row.map(cell))));
  const list = (title, lines) => html("div", {}, html("h3", {}, title), ...lines.map((line) => html("p", {}, line)));
  return [
    ...tables.map(table),
    html("div", { class: "quiet" }, ...sources.map((text, i) => html("p", {}, `[${i + 1}] ${text}`))),
    ...(remarks.length ? [list("Worth a look", remarks)] : []),
    list("In the way of arming", obstacles.length ? obstacles : ["Nothing that the relay can see."]),
  ];
}

// Rebuilding a list that has not changed would take the link from under the pointer.
const shown = new Map();
function showList(id, items, row, empty) {
  const key = JSON.stringify(items);
  if (shown.get(id) !== key) byId(id).replaceChildren(...(items.length ? items.flatMap(row) : [empty]));
  shown.set(id, key);
}

function badge(id, text, normal) {
  byId(id).textContent = text;
  byId(id).classList.toggle("normal", normal);
}

function show(data) {
  const { snapshot } = data;
  byId("station").textContent = data.station ?? "linesel";
  byId("name").textContent = data.name;
  document.title = `${data.station ?? data.name} · linesel`;
  showList("conditions", conditions(data), ([word, text, tone]) => html("p", { class: tone ?? "" }, html("strong", {}, word), text), "");
  showList("alarms", data.alarms, (alarm) => html("li", { class: "bad" }, alarm.text), html("li", { class: "quiet" }, "None."));
  showList("events", data.disturbances, group, html("div", { class: "quiet" }, "None yet."));
  if (!snapshot) return;
  badge("armed", snapshot.armed ? "Armed" : "Alarm only", snapshot.armed);
  badge("mode", `Mode ${snapshot.mode}${snapshot.simulation ? ", simulation" : ""}`, snapshot.mode === "on" && !snapshot.simulation);
  badge("group", snapshot.operation.group === null ? "" : `Group ${snapshot.operation.group}`, false);
  byId("clock").textContent = clock(snapshot.wall_s);
  byId("diagram").replaceChildren(...snapshot.status.buses.map((bus) => section(bus, data)));
  byId("streams").replaceChildren(...snapshot.streams.map(streamRow));
}

function markStale(cause) {
  const since = byId("clock").textContent;
  document.body.classList.toggle("stale", Boolean(cause));
  byId("stale").textContent = cause ? `STALE: ${cause}.${since && ` What is shown is from ${since}.`}` : "";
}

const ask = async (path) => (await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();

async function poll() {
  try {
    const data = await ask("api/status");
    show(data);
    markStale(data.stale && "the protection process is silent");
  } catch {
    markStale("the relay does not answer");
  }
  setTimeout(poll, POLL_MS);
}

async function pollPicture() {
  try {
    showList("picture", [(await ask("api/station")).shown], pictureParts);
  } catch {
    // `poll` marks the page as stale.
  }
  setTimeout(pollPicture, PICTURE_POLL_MS);
}

poll();
pollPicture();
