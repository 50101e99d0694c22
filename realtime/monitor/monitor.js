// Keeps the link to the service, and the text of the page. Names are only ever set as text.

import { drawGtvv, drawLevels, drawPlan, drawSphere, sourceColour } from "./charts.js";

const STALE_MS = 2500, RECONNECT_MS = 3000, TRAIL_POINTS = 90;
const byId = (id) => document.getElementById(id);
const trails = new Map();
let snapshot = null, heardAt = -Infinity, connectedAt = -Infinity, events = null, drawing = false;

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function extendTrails(sources) {
  for (const id of trails.keys()) if (!sources.some((source) => source.id === id)) trails.delete(id);
  for (const { id, azimuth_deg, elevation_deg } of sources) {
    trails.set(id, [...(trails.get(id) ?? []).slice(-TRAIL_POINTS), [azimuth_deg, elevation_deg]]);
  }
}

function sourceRow(source) {
  const figure = (value, digits, unit) => (value === null ? "–" : value.toFixed(digits) + unit);
  const cells = [
    source.id, figure(source.azimuth_deg, 1, "°"), figure(source.elevation_deg, 1, "°"),
    figure(source.uncertainty_deg, 1, "°"), figure(source.distance_m, 2, " m"), figure(source.level_db ?? null, 0, " dB"),
    source.reflections.length,
  ].map((text) => element("td", text));
  cells[0].style.color = sourceColour(source.id);
  const row = element("tr", "");
  row.append(...cells);
  return row;
}

function showStatus({ name, status, frame }) {
  document.title = name ? `${name} – gtvv` : "gtvv";
  setText("name", name ?? "");
  setText("input", status.input);
  setText("time", frame ? `${frame.time_s.toFixed(1)} s` : "–");
  setText("load", `${Math.round(100 * status.load)}%${status.pursuit_interval > 1 ? ", shedding" : ""}`);
  setText("dropped", status.dropped_samples + (status.device_overflows ? `, ${status.device_overflows} overflows` : ""));
  byId("load").classList.toggle("bad", status.pursuit_interval > 1);
  byId("dropped").classList.toggle("bad", status.dropped_samples + status.device_overflows > 0);
  if (byId("warnings").textContent !== status.warnings.join("")) {
    byId("warnings").replaceChildren(...status.warnings.map((warning) => element("li", warning)));
  }
}

function showLink() {
  const silentMs = performance.now() - heardAt, stale = silentMs > STALE_MS;
  const waiting = !stale && snapshot.status.state !== "running";
  document.body.className = stale ? "stale" : waiting ? "waiting" : "";
  const lost = snapshot ? `Stale: no data for ${Math.round(silentMs / 1000)} s` : "Connecting";
  setText("state", stale ? lost : waiting ? "Waiting for audio" : "Live");
}

function draw() {
  drawing = false;
  const sources = (snapshot?.frame?.sources ?? []).toSorted((a, b) => a.id - b.id);
  if (snapshot) showStatus(snapshot);
  showLink();
  byId("sources").replaceChildren(...sources.map(sourceRow));
  byId("nothing").hidden = sources.length > 0;
  drawSphere(byId("sphere"), sources, trails);
  drawPlan(byId("plan"), sources, snapshot?.frame?.walls ?? []);
  drawGtvv(byId("gtvv"), snapshot?.gtvv ?? [], snapshot?.gtvv_step_ms, sources[0]);
  drawLevels(byId("levels"), snapshot?.levels ?? []);
}

function requestDraw() {
  if (!drawing) requestAnimationFrame(draw);
  drawing = true;
}

// EventSource gives up after an error status and never notices a link that has merely gone quiet.
function watchLink() {
  showLink();
  if (performance.now() - Math.max(heardAt, connectedAt) < RECONNECT_MS) return;
  events?.close();
  connectedAt = performance.now();
  events = new EventSource("events");
  events.onmessage = (event) => {
    snapshot = JSON.parse(event.data);
    heardAt = performance.now();
    extendTrails(snapshot.frame?.sources ?? []);
    requestDraw();
  };
}

addEventListener("resize", requestDraw);
setInterval(watchLink, 500);
watchLink();
requestDraw();
