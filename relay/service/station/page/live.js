"use strict";
// Every name goes in as a text node, never as markup.

const POLL_MS = 500;
const TIMEOUT_MS = 2000;
const BAY_PX = 150;
const byId = (id) => document.getElementById(id);
const fixed = (value, digits, unit) => (value === null ? "no data" : `${value.toFixed(digits)} ${unit}`);
const position = (closed) => (closed === null ? "unknown" : closed ? "closed" : "open");
const clock = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ") + " UTC";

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

function bay(index, name, closed, lines, faulty) {
  const shown = [...name].length > 18 ? [...name].slice(0, 17).join("") + "…" : name;
  return svg(
    "g",
    { transform: `translate(${BAY_PX * (index + 0.5)} 0)`, class: faulty ? "bay faulty" : "bay" },
    svg("title", {}, name),
    svg("line", { y1: 36, y2: 128 }),
    svg("path", { d: "M-7 118 0 130 7 118" }),
    ...(faulty ? [svg("path", { d: "M24 90 14 103 24 103 14 118" })] : []),
    ...breaker(closed),
    svg("text", { y: 150, class: "name" }, shown),
    ...lines.map((line, row) => svg("text", { y: 168 + 17 * row, class: "value" }, line)),
  );
}

function feederLines(feeder) {
  const lines = [fixed(feeder.current_a, 2, "A")];
  if (feeder.selected_by) {
    lines.push(feeder.tripping ? "trip" : feeder.queued ? "earth fault" : "had a fault");
    const ohm = feeder.resistance_ohm && `${Number(feeder.resistance_ohm.toPrecision(2))} Ω`;
    lines.push([feeder.phase && `phase ${feeder.phase}`, ohm].filter(Boolean).join(", "));
  }
  return lines;
}

function section(bus, data) {
  const bays = bus.feeders.map((feeder, i) =>
    bay(i, feeder.name, feeder.closed, feederLines(feeder), feeder.queued || (feeder.selected_by && feeder.closed === false)),
  );
  for (const { name, buses } of data.couplers.filter((coupler) => coupler.buses.includes(bus.name))) {
    const other = buses.find((end) => end !== bus.name);
    bays.push(bay(bays.length, name, data.snapshot.status.couplers[name], [`to bus ${other}`], false));
  }
  const faulty = data.alarms.some((alarm) => alarm.code === "bus_fault" && alarm.bus === bus.name);
  const width = BAY_PX * Math.max(bays.length, 4);
  const facts = [`Bus ${bus.name}`, `U0 ${fixed(bus.u0_percent, 1, "%")}`, fixed(bus.frequency_hz, 2, "Hz"), bus.state.replace("_", " ")];
  return svg(
    "svg",
    { width, height: 212 },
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

function eventRow(event) {
  const linked = event.record && ["Started", "Selected", "Trip"].includes(event.event);
  const files = ["cfg", "dat", "toml"].map((kind) => html("a", { href: `records/${event.record}.${kind}` }, kind));
  const links = linked ? [html("a", { href: `reports/${event.record}` }, "report"), ...files] : [];
  return html(
    "tr",
    {},
    html("td", { class: "tight" }, event.time.slice(5, 23).replace("T", " ")),
    html("td", { class: event.event }, event.text),
    html("td", { class: "tight" }, ...links),
  );
}

// Rebuilding a list that has not changed would take the link from under the pointer.
const shown = new Map();
function showList(id, items, row, empty) {
  const key = JSON.stringify(items);
  if (shown.get(id) !== key) byId(id).replaceChildren(...(items.length ? items.map(row) : [empty]));
  shown.set(id, key);
}

function badge(id, text, normal) {
  byId(id).textContent = text;
  byId(id).classList.toggle("normal", normal);
}

function show(data) {
  const { snapshot } = data;
  byId("name").textContent = data.name;
  showList("alarms", data.alarms, (alarm) => html("li", { class: "bad" }, alarm.text), html("li", { class: "quiet" }, "None."));
  showList("events", data.events, eventRow, html("tr", {}, html("td", { class: "quiet" }, "None yet.")));
  if (!snapshot) return;
  badge("armed", snapshot.armed ? "Armed" : "Alarm only", snapshot.armed);
  badge("mode", `Mode ${snapshot.mode}${snapshot.simulation ? ", simulation" : ""}`, snapshot.mode === "on" && !snapshot.simulation);
  byId("clock").textContent = clock(snapshot.wall_s);
  byId("diagram").replaceChildren(...snapshot.status.buses.map((bus) => section(bus, data)));
  byId("streams").replaceChildren(...snapshot.streams.map(streamRow));
}

function markStale(cause) {
  const since = byId("clock").textContent;
  document.body.classList.toggle("stale", Boolean(cause));
  byId("stale").textContent = cause ? `STALE: ${cause}.${since && ` What is shown is from ${since}.`}` : "";
}

async function poll() {
  try {
    const data = await (await fetch("api/status", { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
    show(data);
    markStale(data.stale && "the protection process is silent");
  } catch {
    markStale("the relay does not answer");
  }
  setTimeout(poll, POLL_MS);
}
poll();
