// What the page remembers from snapshot to snapshot: the people, silent or not, their turns, and the peaks.

export const HISTORY_S = 30, TURNS_S = 600;
const PAUSE_S = 0.5, PEAK_HOLD_MS = 2000, MOST_REPLAYED = 16;
const UNHEARD = { reflections: [], echogram: [], turns: [], uncertainty_deg: null, distance_m: null };

export const NOTHING = { snapshot: null, people: [], history: [], peaks: [], nowS: 0, keys: 0 };

// A recording has no list of seats, so whoever it has shown stays.
function seatsOf({ seats, status }, sources, people) {
  if (seats || !status.is_replay) return seats ?? sources;
  const silent = people.filter(({ id }) => !sources.some((source) => source.id === id));
  return [...sources, ...silent.sort((a, b) => b.heardS - a.heardS)].slice(0, MOST_REPLAYED);
}

function extended(turns, nowS, isActive) {
  const kept = turns.filter(({ toS }) => toS <= nowS && nowS - toS < TURNS_S), last = kept.at(-1);
  if (!isActive) return kept;
  return last && nowS - last.toS < PAUSE_S ? kept.with(-1, { ...last, toS: nowS }) : [...kept, { fromS: nowS, toS: nowS }];
}

// Nothing is changed in place, so a frozen page just keeps an older memory. A person's `key` outlasts their name.
export function remember(memory, snapshot) {
  const sources = snapshot.frame?.sources ?? [], nowS = snapshot.frame?.time_s ?? memory.nowS, at = performance.now();
  let { keys } = memory;
  const people = seatsOf(snapshot, sources, memory.people).toSorted((a, b) => (a.id ?? 0) - (b.id ?? 0)).map((seat) => {
    const before = memory.people.find(({ id, channel }) => (id ? id === seat.id : channel === seat.channel)) ?? { ...UNHEARD, key: ++keys };
    const source = sources.find(({ id }) => id === seat.id), active = Boolean(source?.active) && snapshot.status.state !== "ended";
    return {
      ...before, ...seat, level_db: null, ...source, active, isListed: Boolean(source), heardS: source ? nowS : before.heardS,
      echogram: snapshot.chosen_gtvvs[seat.id] ?? before.echogram, turns: extended(before.turns, nowS, active),
    };
  });
  const points = sources.filter(({ active }) => active).map((s) => ({ id: s.id, timeS: nowS, azimuth: s.azimuth_deg, elevation: s.elevation_deg }));
  const isHeld = (peak, db) => peak?.db > db && at - peak.at < PEAK_HOLD_MS;
  return {
    snapshot, nowS, keys,
    people: people.sort((a, b) => a.key - b.key),
    history: [...memory.history.filter(({ timeS }) => timeS < nowS && nowS - timeS < HISTORY_S), ...points],
    peaks: snapshot.peaks.map((db, i) => (isHeld(memory.peaks[i], db) ? memory.peaks[i] : { db, at })),
  };
}
