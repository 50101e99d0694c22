// What the page remembers from snapshot to snapshot: the sources, silent or not, their turns, the decay and the peaks.
// Nothing is changed in place, so a frozen page just keeps an older memory.

import { turned } from "./angles.js";
import { sourceColour } from "./pen.js";

export const HISTORY_S = 30;
export const TURNS_S = 600;
const PAUSE_S = 0.5;
const PEAK_HOLD_MS = 2000;
const MOST_REPLAYED = 16;
const UNHEARD = { reflections: [], echogram: [], turns: [], uncertainty_deg: null, distance_m: null, hasEchoNews: false };

export const NOTHING = { snapshot: null, people: [], history: [], peaks: [], decay: [], nowS: 0 };

let lastKey = 0; // A source's key outlasts its name, and is never used again.

export const titleOf = ({ id, name }) => name ?? `Source ${id}`;

// A recording has no list of seats, so whoever it has shown stays.
function seatsOf({ seats, status }, sources, people) {
  if (seats || !status.is_replay) return seats ?? sources;
  const silent = people.filter(({ id }) => !sources.some((source) => source.id === id));
  return [...sources, ...silent.sort((a, b) => b.heardS - a.heardS)].slice(0, MOST_REPLAYED);
}

function extended(turns, nowS, isActive, isVoice) {
  const kept = turns.filter(({ toS }) => toS <= nowS && nowS - toS < TURNS_S);
  const last = kept.at(-1);
  if (!isActive) return kept;
  if (last?.isVoice === isVoice && nowS - last.toS < PAUSE_S) return kept.with(-1, { ...last, toS: nowS });
  return [...kept, { fromS: nowS, toS: nowS, isVoice }];
}

// A named source has the colour of its channel, which is the same after a restart. The others keep theirs if they can.
function coloured(people) {
  const shades = new Map(people.filter(({ name, channel }) => name && channel).map(({ key, channel }) => [key, channel]));
  const isFree = (shade) => shade && ![...shades.values()].includes(shade);
  for (const { key, shade, channel } of people.filter(({ key }) => !shades.has(key))) {
    let lowest = 1;
    while (!isFree(lowest)) lowest++;
    shades.set(key, [shade, channel].find(isFree) ?? lowest);
  }
  return people.map((person) => ({ ...person, shade: shades.get(person.key), colour: sourceColour(shades.get(person.key)) }));
}

function updated(before, seat, source, snapshot, nowS) {
  const lastHeard = snapshot.last_heard?.[seat.id];
  const active = Boolean(source?.active) && snapshot.status.state !== "ended";
  const person = { ...before, ...seat, ...lastHeard, level_db: null, ...source, active };
  const isVoice = person.voice ?? !person.steady;
  return {
    ...person,
    isListed: Boolean(source),
    heardS: source ? nowS : before.heardS,
    hasEchoNews: before.hasEchoNews || Boolean(source ?? lastHeard),
    // The seat of someone who is silent may hold a noise, so a source stays a voice once it has been one.
    isVoice: before.isVoice || (Boolean(seat.id) && isVoice),
    echogram: snapshot.chosen_gtvvs[seat.id] ?? person.echogram,
    turns: extended(before.turns, nowS, active, isVoice),
  };
}

// How far the front has been turned between two snapshots of one run.
export const turnBetween = (earlier, later) => (earlier?.control ? later.control.fronts_deg - earlier.control.fronts_deg : 0);

// The snapshot that tells of a turn may still have a frame from before it, so its frame is passed over.
function afterTurn(memory, snapshot, frontDeg) {
  const turn = (thing) => turned(thing, frontDeg);
  return {
    ...memory,
    snapshot,
    people: memory.people.map((person) => ({ ...turn(person), reflections: person.reflections.map(turn) })),
    history: memory.history.map(turn),
  };
}

export function remember(memory, snapshot) {
  const frontDeg = turnBetween(memory.snapshot, snapshot);
  if (frontDeg) return afterTurn(memory, snapshot, frontDeg);
  const sources = snapshot.frame?.sources ?? [];
  const nowS = snapshot.frame?.time_s ?? memory.nowS;
  const seats = seatsOf(snapshot, sources, memory.people).toSorted((a, b) => (a.id ?? 0) - (b.id ?? 0));
  const people = seats.map((seat) => {
    const before = memory.people.find(({ id, channel }) => (id ? id === seat.id : channel === seat.channel));
    const source = sources.find(({ id }) => id === seat.id);
    return updated(before ?? { ...UNHEARD, key: ++lastKey }, seat, source, snapshot, nowS);
  });
  const points = people.filter(({ active }) => active).map(({ key, azimuth_deg, elevation_deg }) => ({ key, azimuth_deg, elevation_deg, timeS: nowS }));
  const at = performance.now();
  const isHeld = (peak, db) => peak?.db > db && at - peak.at < PEAK_HOLD_MS;
  return {
    snapshot,
    nowS,
    people: coloured(people.sort((a, b) => a.key - b.key)),
    history: [...memory.history.filter(({ timeS }) => timeS < nowS && nowS - timeS < HISTORY_S), ...points],
    peaks: snapshot.peaks.map((db, i) => (isHeld(memory.peaks[i], db) ? memory.peaks[i] : { db, at })),
    decay: snapshot.decay ?? memory.decay,
  };
}
