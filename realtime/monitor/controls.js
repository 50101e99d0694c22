// The panel that changes the room. Nothing in it moves, so that a second click cannot land on another control.

import { placeInWords, apartDeg, wrapped, zoneOf } from "./angles.js";
import { ignoring, listening, naming, turning, unnaming, whoGetsTheName } from "./edits.js";
import { change } from "./link.js";
import { titleOf } from "./people.js";
import { byId, fillTable, setText } from "./tables.js";

const REPEAT_MS = 500;
const SMALLEST_TURN_DEG = 1;
const NO_ANSWER = "The service does not answer.";

let shown = { target: null, people: [], control: null };
let nameShownFor = "";
let lastSent = { text: "", at: -Infinity };
let undoable = null; // The last change, and the sum of the front's turns when it was made.
let turningFromDeg = null; // This is set until a snapshot shows the turn that was asked for.
let zoneRows = []; // A zone keeps its row, and leaves a gap when it goes.

function say(words, isTrouble = false) {
  setText(byId("answer"), words);
  byId("answer").classList.toggle("bad", isTrouble);
}

function offerUndo(offer) {
  undoable = offer;
  byId("undo").disabled = !offer;
}

function isRepeat(message) {
  const before = lastSent;
  lastSent = { text: JSON.stringify(message), at: performance.now() };
  return lastSent.text === before.text && lastSent.at - before.at < REPEAT_MS;
}

async function make({ refusal, message, said, undo }) {
  if (refusal) return say(refusal, true);
  const isTurn = message[0] === "front";
  if (isRepeat(message) || (isTurn && turningFromDeg !== null)) return;
  const frontsDeg = shown.control.fronts_deg;
  if (isTurn) turningFromDeg = frontsDeg;
  const answer = await change(...message);
  if (answer?.isAccepted) {
    say(answer.words ? `${said} It will take effect when audio comes.` : said);
    offerUndo(undo && { undo, said, frontsDeg });
  } else {
    say(answer?.words ?? NO_ANSWER, true);
    turningFromDeg = null;
  }
}

// Call it with each snapshot, which shows that the service is there.
export function noteService(isNewRun) {
  if (isNewRun || byId("answer").textContent === NO_ANSWER) say("");
  if (!isNewRun) return;
  offerUndo(null);
  turningFromDeg = null;
  zoneRows = [];
}

function targetInWords(target, people, limits) {
  if (!target) return "Choose a source, or a place on the map.";
  if (target.key) return titleOf(target);
  const person = whoGetsTheName(target, people, limits);
  const place = placeInWords(target);
  return person ? `${place}. A name goes to ${titleOf(person)}, ${Math.round(apartDeg(person, target))}° away.` : place;
}

function zoneInWords(zone) {
  const [azimuth, elevation, radius] = [zone.azimuth_deg, zone.elevation_deg, zone.radius_deg].map(Math.round);
  return `Ignored within ${radius}° of ${azimuth}°, ${elevation}°`;
}

function showZones({ ignore, fronts_deg }) {
  const unturned = (zone) => ({ ...zone, azimuth_deg: wrapped(zone.azimuth_deg + fronts_deg) });
  const zones = ignore.map(zoneOf).map((zone) => ({ zone, home: unturned(zone) }));
  zoneRows = zoneRows.map((row) => row && zones.find(({ home }) => apartDeg(home, row.home) < 0.1));
  for (const each of zones.filter((row) => !zoneRows.includes(row))) {
    const gap = zoneRows.findIndex((row) => !row);
    zoneRows[gap < 0 ? zoneRows.length : gap] = each;
  }
  const rows = zoneRows.map((row, key) => ({
    key,
    texts: [row ? zoneInWords(row.zone) : "", "Listen again"],
  }));
  fillTable(byId("zones"), rows, 1).forEach((element, i) => element.classList.toggle("gap", !zoneRows[i]));
}

// `target` is a source, a place or null. `control` is null if the service takes no changes.
export function showControls(target, people, control) {
  shown = { target, people, control };
  byId("controls").hidden = !control;
  if (!control) return;
  if (control.fronts_deg !== turningFromDeg) turningFromDeg = null;
  byId("actions").disabled = !target;
  byId("unname").disabled = !target?.name;
  byId("front").disabled = !(Math.abs(target?.azimuth_deg) >= SMALLEST_TURN_DEG);
  setText(byId("target"), targetInWords(target, people, control.limits));
  const identity = JSON.stringify([target?.key, target?.name]);
  if (identity !== nameShownFor) byId("seat-name").value = target?.name ?? "";
  nameShownFor = identity;
  const isTurned = Math.abs(control.turned_deg) >= SMALLEST_TURN_DEG / 2;
  setText(byId("turned"), isTurned ? `Front turned by ${Math.round(control.turned_deg)}°` : "Front not turned");
  byId("reset").disabled = !isTurned;
  showZones(control);
}

byId("naming").onsubmit = (event) => {
  event.preventDefault();
  make(naming(byId("seat-name").value, shown.target, shown.people, shown.control.limits));
};
byId("ignoring").onsubmit = (event) => {
  event.preventDefault();
  make(ignoring(shown.target, byId("radius").valueAsNumber, shown.control));
};
byId("unname").onclick = () => make(unnaming(shown.target));
byId("front").onclick = () => make(turning(shown.target.azimuth_deg, `Made azimuth ${Math.round(shown.target.azimuth_deg)}° the front.`));
byId("reset").onclick = () => make(turning(-shown.control.turned_deg, "Put the front back."));
byId("undo").onclick = () => {
  const { undo, said, frontsDeg } = undoable;
  make({ message: undo(shown.control.fronts_deg - frontsDeg), said: `Undone: ${said}` });
};
byId("zones").onclick = ({ target }) => {
  const row = target.matches("button") && zoneRows[target.closest("tr").dataset.key];
  if (row) make(listening(row.zone));
};
