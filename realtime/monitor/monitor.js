// Keeps the link to the service, and the text of the page. Names are only ever set as text.

import { HISTORY_S, drawGtvv, drawHistory, drawLevels, drawSphere } from "./charts.js";
import { delayColour, sourceColour } from "./pen.js";
import { drawPlan, twinOf } from "./plan.js";

const STALE_MS = 2500, RECONNECT_MS = 3000, PEAK_HOLD_MS = 2000, POINTER_REACH_PX = 30;
const byId = (id) => document.getElementById(id);
let latest = null, heardAt = -Infinity, connectedAt = -Infinity, events = null, drawing = false;
let history = [], heldPeaks = [], places = [], chosenId = null, frozen = null;

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function remember({ frame, peaks }) {
  const now = performance.now();
  heldPeaks = peaks.map((db, i) => (heldPeaks[i]?.db > db && now - heldPeaks[i].at < PEAK_HOLD_MS ? heldPeaks[i] : { db, at: now }));
  if (!frame) return;
  const timeS = frame.time_s;
  history = history.filter((point) => point.timeS < timeS && timeS - point.timeS < HISTORY_S);
  history.push(...frame.sources.map((s) => ({ id: s.id, timeS, azimuth: s.azimuth_deg, elevation: s.elevation_deg })));
}

const view = () => frozen ?? { snapshot: latest, history, peaks: heldPeaks.map(({ db }) => db) };
const figure = (value, digits, unit = "") => (value === null ? "–" : value.toFixed(digits) + unit);

// Cells are kept and only their text changes, so that a click or the focus is not lost to a redraw.
function fillTable(body, rows, makeFirst = () => element("span", "")) {
  while (body.rows.length > rows.length) body.deleteRow(-1);
  rows.forEach((texts, i) => {
    const row = body.rows[i] ?? body.insertRow();
    if (!row.cells.length) texts.forEach((_, k) => row.insertCell().append(k ? element("span", "") : makeFirst()));
    texts.forEach((text, k) => {
      const content = row.cells[k].firstChild;
      if (content.textContent !== String(text)) content.textContent = text;
    });
  });
  return [...body.rows];
}

function showSources(sources, shown, wallNames) {
  const cells = sources.map((source) => [
    source.id, figure(source.azimuth_deg, 1, "°"), figure(source.elevation_deg, 1, "°"),
    figure(source.uncertainty_deg, 1, "°"), figure(source.distance_m, 2, " m"), figure(source.level_db ?? null, 0, " dB"),
    source.reflections.length, [source.name, source.steady && "steady", !source.active && "silent"].filter(Boolean).join(", "),
  ]);
  fillTable(byId("sources"), cells, () => element("button", "")).forEach((row, i) => {
    const button = row.cells[0].firstChild;
    row.dataset.id = sources[i].id;
    button.style.color = sourceColour(sources[i].id);
    button.setAttribute("aria-pressed", sources[i].id === chosenId);
  });
  byId("nothing").hidden = sources.length > 0;

  const echoes = (shown?.reflections ?? []).toSorted((a, b) => a.delay_ms - b.delay_ms);
  const echoCells = echoes.map((echo) => [
    figure(echo.delay_ms, 2, " ms"), figure(echo.azimuth_deg, 1, "°"), figure(echo.elevation_deg, 1, "°"),
    figure(20 * Math.log10(echo.gain), 1, " dB"), figure(echo.confidence, 2), wallNames?.[echo.wall] ?? "",
  ]);
  fillTable(byId("echoes"), echoCells).forEach((row, i) => (row.cells[0].style.color = delayColour(echoes[i].delay_ms)));
  for (const id of ["echoes-of", "gtvv-of"]) setText(id, shown ? `of source ${shown.id}` : "");
  byId("no-echoes").hidden = echoes.length > 0;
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
  const waiting = !stale && latest.status.state !== "running";
  document.body.className = frozen ? "frozen" : stale ? "stale" : waiting ? "waiting" : "";
  const lost = latest ? `Stale: no data for ${Math.round(silentMs / 1000)} s` : "Connecting";
  setText("state", frozen ? "Frozen" : stale ? lost : waiting ? "Waiting for audio" : "Live");
}

function draw() {
  drawing = false;
  const { snapshot, history, peaks } = view(), walls = (snapshot?.frame?.walls ?? []).map((wall) => ({ ...wall, name: snapshot.wall_names[wall.id] }));
  const sources = (snapshot?.frame?.sources ?? []).toSorted((a, b) => a.id - b.id);
  const shown = sources.find(({ id }) => id === chosenId) ?? sources[0];
  if (snapshot) showStatus(snapshot);
  showLink();
  showSources(sources, shown, snapshot?.wall_names);
  setText("room-size", snapshot?.room_size ?? "");
  byId("height-hint").hidden = !snapshot?.needs_height || walls.length > 0;
  byId("line-hint").hidden = !snapshot?.line_axis;
  const twins = snapshot?.line_axis ? sources.map((source) => twinOf(source, snapshot.line_axis)) : [];
  const energy = byId("energy").checked ? snapshot?.energy ?? [] : [];
  places = drawSphere(byId("sphere"), { sources, twins, energy, history, chosenId });
  drawHistory(byId("history"), history, snapshot?.frame?.time_s ?? history.at(-1)?.timeS);
  drawPlan(byId("plan"), { sources, twins, walls, chosenId });
  const sizes = shown === sources[0] ? snapshot?.gtvv : snapshot.chosen_gtvvs[shown.id];
  drawGtvv(byId("gtvv"), sizes ?? [], snapshot?.gtvv_step_ms, shown);
  drawLevels(byId("levels"), snapshot?.levels ?? [], peaks);
}

function requestDraw() {
  if (!drawing) requestAnimationFrame(draw);
  drawing = true;
}

function connect() {
  events?.close();
  connectedAt = performance.now();
  events = new EventSource(chosenId === null ? "events" : `events?source=${chosenId}`);
  events.onmessage = (event) => {
    latest = JSON.parse(event.data);
    heardAt = performance.now();
    remember(latest);
    if (!frozen) requestDraw();
  };
}

// EventSource gives up after an error status and never notices a link that has merely gone quiet.
function watchLink() {
  showLink();
  if (performance.now() - Math.max(heardAt, connectedAt) >= RECONNECT_MS) connect();
}

function choose(id) {
  chosenId = id === chosenId ? null : id;
  connect();
  requestDraw();
}

byId("freeze").onclick = () => {
  frozen = frozen ? null : structuredClone(view());
  byId("freeze").setAttribute("aria-pressed", Boolean(frozen));
  requestDraw();
};
byId("sources").onclick = ({ target }) => target.closest("tr") && choose(Number(target.closest("tr").dataset.id));
byId("sphere").onclick = ({ offsetX, offsetY }) => {
  const near = places.find(({ place: [x, y] }) => Math.hypot(x - offsetX, y - offsetY) < POINTER_REACH_PX);
  if (near || chosenId !== null) choose(near?.id ?? null);
};
byId("energy").onchange = requestDraw;
addEventListener("resize", requestDraw);
setInterval(watchLink, 500);
watchLink();
requestDraw();
