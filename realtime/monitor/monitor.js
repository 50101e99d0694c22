// Ties the page together: what is chosen, whether it is frozen, and what the top line says.

import { turned, zoneOf } from "./angles.js";
import { drawDecay, drawGtvv, drawHistory, drawLevels, drawTurns } from "./charts.js";
import { noteService, showControls } from "./controls.js";
import { Link } from "./link.js";
import { NOTHING, remember, turnBetween } from "./people.js";
import { drawPlan, twinOf } from "./plan.js";
import { drawSphere } from "./sphere.js";
import { byId, figure, setText, showEchoes, showPeople } from "./tables.js";

const STALE_MS = 2500;
let memory = NOTHING;
let frozen = null;
let isDrawDue = false;
let choice = null; // A choice is a source's {key}, or a {place}.
let shownKey = null;
let whatIsAt = () => null;

const link = new Link((snapshot) => {
  const isNewRun = snapshot.run !== memory.snapshot?.run;
  if (isNewRun) memory = NOTHING;
  if (choice?.place) choice = isNewRun ? null : { place: turned(choice.place, turnBetween(memory.snapshot, snapshot)) };
  memory = remember(memory, snapshot);
  noteService(isNewRun);
  if (!frozen) requestDraw();
});

function showStatus({ name, status, frame, control }) {
  document.title = name ? `${name} – gtvv` : "gtvv";
  setText(byId("name"), name ?? "");
  setText(byId("input"), status.input);
  byId("input").title = status.input;
  setText(byId("rt60"), frame?.rt60_s ? `time ${frame.rt60_s.toFixed(2)} s` : "time not known yet");
  byId("control-hint").hidden = Boolean(control) || status.is_replay;
  setText(byId("time"), frame ? `${frame.time_s.toFixed(1)} s` : "–");
  setText(byId("load"), `${Math.round(100 * status.load)}%${status.pursuit_interval > 1 ? ", shedding" : ""}`);
  setText(byId("dropped"), status.dropped_samples + (status.device_overflows ? `, ${status.device_overflows} overflows` : ""));
  setText(byId("removed"), figure(status.removed_db, 0, " dB"));
  byId("loudspeaker").hidden = status.removed_db === null;
  byId("load").classList.toggle("bad", status.pursuit_interval > 1);
  byId("dropped").classList.toggle("bad", status.dropped_samples + status.device_overflows > 0);
  if (byId("warnings").textContent !== status.warnings.join("")) {
    byId("warnings").replaceChildren(...status.warnings.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
  }
  for (const hint of document.querySelectorAll(".replay-hint")) hint.hidden = !status.is_replay;
}

// The class of the page, and the words for it.
function linkState() {
  const status = memory.snapshot?.status;
  if (link.refusal) return ["stale", link.refusal];
  if (status?.state === "ended") return ["ended", status.is_replay ? "Replay ended" : "Ended"];
  if (link.silentMs > STALE_MS) return ["stale", status ? `Stale: no data for ${Math.round(link.silentMs / 1000)} s` : "Connecting"];
  if (status?.state !== "running") return ["waiting", "Waiting for audio"];
  return ["", status.is_replay ? "Replay" : "Live"];
}

function showLink() {
  const [trouble, words] = linkState();
  document.body.className = `${trouble} ${frozen ? "frozen" : ""}`;
  setText(byId("state"), frozen ? (trouble ? `Frozen. ${words}` : "Frozen") : words);
}

function draw() {
  isDrawDue = false;
  const { snapshot, people, history, peaks, decay, nowS } = frozen ?? memory;
  const keyed = (key) => people.find((person) => person.key === key);
  if (choice?.key && !keyed(choice.key)) choice = null;
  const shown = keyed(choice?.key) ?? [keyed(shownKey), ...people].find((person) => person?.isListed) ?? keyed(shownKey);
  shownKey = shown?.key;
  const walls = (snapshot?.frame?.walls ?? []).map((wall) => ({ ...wall, name: snapshot.wall_names[wall.id] }));
  const twins = snapshot?.line_axis ? people.map((person) => twinOf(person, snapshot.line_axis)) : [];
  const energy = (byId("energy").checked && snapshot?.energy) || [];
  const zones = (snapshot?.control?.ignore ?? []).map(zoneOf);
  if (snapshot) showStatus(snapshot);
  showLink();
  showPeople(people, zones, choice);
  showEchoes(shown, snapshot?.wall_names);
  showControls(frozen ? null : keyed(choice?.key) ?? choice?.place ?? null, memory.people, memory.snapshot?.control);
  setText(byId("room-size"), snapshot?.room_size ?? "");
  byId("height-hint").hidden = !snapshot?.needs_height || walls.length > 0;
  byId("line-hint").hidden = !snapshot?.line_axis;
  whatIsAt = drawSphere(byId("sphere"), { people, twins, energy, history, zones, choice });
  drawPlan(byId("plan"), { people, twins, walls, choice });
  drawTurns(byId("turns"), people, nowS);
  drawHistory(byId("history"), history, people, nowS);
  drawDecay(byId("decay"), decay);
  drawGtvv(byId("gtvv"), shown, snapshot?.gtvv_step_ms);
  drawLevels(byId("levels"), snapshot?.levels ?? [], peaks.map(({ db }) => db));
}

function requestDraw() {
  if (!isDrawDue) requestAnimationFrame(draw);
  isDrawDue = true;
}

function choose(chosen) {
  choice = chosen?.place && !memory.snapshot?.control ? null : chosen;
  requestDraw();
}

function watchLink() {
  showLink();
  link.keepUp();
}

byId("freeze").onclick = () => {
  frozen = frozen ? null : memory;
  setText(byId("freeze"), frozen ? "Resume" : "Freeze");
  requestDraw();
};
byId("sources").onclick = ({ target }) => target.closest("tr") && choose({ key: Number(target.closest("tr").dataset.key) });
byId("sphere").onclick = ({ offsetX, offsetY }) => choose(whatIsAt(offsetX, offsetY));
byId("energy").onchange = byId("echo-list").onscroll = requestDraw;
addEventListener("keydown", ({ key }) => key === "Escape" && !document.querySelector(":popover-open") && choose(null));
addEventListener("resize", requestDraw);
setInterval(watchLink, 500);
watchLink();
requestDraw();
