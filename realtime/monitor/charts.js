// The drawings against time, delay and channel. Each takes a canvas and redraws it whole.

import { AXIS, GRID, INK, LABEL, Pen, clamp, delayColour, shortened, steps } from "./pen.js";
import { HISTORY_S, TURNS_S, titleOf } from "./people.js";

const LAST_DELAY_MS = 32;
const FLOOR_DB = -48;
const SPANS_S = [30, 60, 180, TURNS_S];
const LAST_DECAY_S = 0.8;
const OCTAVE_COLOURS = ["#ff7b6b", "#ffb454", "#8be6b0", "#7fb4e6", "#b876ff"];

// A lane for each person. The span grows with what there is to show.
export function drawTurns(canvas, people, nowS) {
  const pen = new Pen(canvas);
  const left = 100;
  const right = pen.width - 16;
  const bottom = pen.height - 20;
  const oldestS = Math.min(nowS, ...people.flatMap(({ turns }) => turns[0]?.fromS ?? []));
  const spanS = SPANS_S.find((span) => span >= nowS - oldestS) ?? TURNS_S;
  const pitch = Math.min(bottom / people.length, 26);
  const x = (timeS) => Math.max(right - ((nowS - timeS) / spanS) * (right - left), left);
  for (const agoS of steps(0, spanS, spanS / (spanS === TURNS_S ? 2 : 3))) {
    pen.line([[x(nowS - agoS), 0], [x(nowS - agoS), bottom]], GRID);
    pen.text(agoS ? (spanS > 60 ? `-${agoS / 60} min` : `-${agoS} s`) : "now", x(nowS - agoS), bottom + 12);
  }
  people.forEach((person, lane) => {
    const middle = (lane + 0.5) * pitch;
    pen.label(shortened(titleOf(person)), [[left - 6, middle, "right"]], person.colour);
    for (const { fromS, toS, isVoice } of person.turns) {
      const height = (isVoice ? 0.7 : 0.15) * pitch;
      pen.box(x(fromS), middle - height / 2, x(toS) - x(fromS) + 1, height, person.colour);
    }
  });
}

export function drawHistory(canvas, history, people, nowS) {
  const pen = new Pen(canvas);
  const left = 42;
  const right = pen.width - 16;
  const top = 8;
  const bottom = pen.height - 20;
  const at = (agoS, azimuth) => [right - (agoS / HISTORY_S) * (right - left), top + ((180 - azimuth) / 360) * (bottom - top)];
  for (const azimuth of steps(-180, 180, 90)) {
    pen.line([at(HISTORY_S, azimuth), at(0, azimuth)], azimuth ? GRID : AXIS);
    pen.text(`${azimuth}°`, left - 6, at(0, azimuth)[1] - (azimuth === -180 ? 4 : 0), "right");
  }
  for (const agoS of steps(0, HISTORY_S, 10)) {
    pen.line([at(agoS, 180), at(agoS, -180)], GRID);
    pen.text(agoS ? `-${agoS} s` : "now", at(agoS, 0)[0], bottom + 12);
  }
  const colours = new Map(people.map(({ key, colour }) => [key, colour]));
  for (const { key, timeS, azimuth_deg } of history) {
    const [x, y] = at(nowS - timeS, azimuth_deg);
    pen.box(x - 1, y - 1.5, 2.5, 3, colours.get(key) ?? LABEL);
  }
}

export function drawGtvv(canvas, source, stepMs) {
  const pen = new Pen(canvas);
  const left = 52;
  const right = pen.width - 24;
  const top = 10;
  const bottom = pen.height - 20;
  const at = (delayMs, size) => [
    left + (clamp(delayMs, 0, LAST_DELAY_MS) / LAST_DELAY_MS) * (right - left),
    top + clamp((20 * Math.log10(size + 1e-9)) / FLOOR_DB, 0, 1) * (bottom - top),
  ];
  for (const delayMs of steps(0, LAST_DELAY_MS, pen.width > 600 ? 4 : pen.width > 300 ? 8 : 16)) {
    pen.line([at(delayMs, 1), at(delayMs, 0)], GRID);
    pen.text(`${delayMs} ms`, at(delayMs, 0)[0], bottom + 12);
  }
  for (const level of steps(FLOOR_DB, 0, 12)) {
    const size = 10 ** (level / 20);
    pen.line([at(0, size), at(LAST_DELAY_MS, size)], GRID);
    pen.text(`${level} dB`, left - 6, at(0, size)[1] - (level === FLOOR_DB ? 4 : 0), "right");
  }
  if (!source) return;
  pen.line(source.echogram.map((size, i) => at(i * stepMs, size)), "#b9c4d2", 1.2);
  for (const echo of source.reflections) {
    pen.line([at(echo.delay_ms, 0), at(echo.delay_ms, echo.gain)], delayColour(echo.delay_ms), 1, 0.4);
    pen.circle(at(echo.delay_ms, echo.gain), 4, delayColour(echo.delay_ms));
  }
}

// A curve for each octave, with a key that gives its reverberation time.
export function drawDecay(canvas, octaves) {
  const pen = new Pen(canvas);
  const left = 52;
  const right = pen.width - 116;
  const top = 8;
  const bottom = pen.height - 20;
  const at = (timeS, levelDb) => [left + (timeS / LAST_DECAY_S) * (right - left), top + clamp(levelDb / FLOOR_DB, 0, 1) * (bottom - top)];
  for (const timeS of steps(0, LAST_DECAY_S, pen.width > 500 ? 0.2 : 0.4)) {
    pen.line([at(timeS, 0), at(timeS, FLOOR_DB)], GRID);
    pen.text(`${timeS.toFixed(1)} s`, at(timeS, 0)[0], bottom + 12);
  }
  for (const levelDb of steps(FLOOR_DB, 0, 12)) {
    pen.line([at(0, levelDb), at(LAST_DECAY_S, levelDb)], GRID);
    pen.text(`${levelDb} dB`, left - 6, at(0, levelDb)[1] - (levelDb === FLOOR_DB ? 4 : 0), "right");
  }
  octaves.forEach(({ hz, rt60_s, levels_db, step_s }, i) => {
    pen.line(levels_db.map((levelDb, lag) => at(lag * step_s, levelDb)), OCTAVE_COLOURS[i], 1.5);
    pen.text(`${hz} Hz: ${rt60_s ? `${rt60_s.toFixed(2)} s` : "–"}`, pen.width, top + 6 + 18 * i, "right", OCTAVE_COLOURS[i]);
  });
}

export function drawLevels(canvas, levels, peaks) {
  const pen = new Pen(canvas);
  const left = 30;
  const top = 7;
  const bottom = pen.height - 18;
  const floorDb = -80;
  const y = (level) => top + clamp(level / floorDb, 0, 1) * (bottom - top);
  for (const level of steps(floorDb, 0, bottom > 90 ? 20 : 40)) {
    pen.line([[left, y(level)], [pen.width, y(level)]], GRID);
    pen.text(level, left - 6, y(level), "right");
  }
  const pitch = Math.min((pen.width - left) / levels.length, 48);
  const labelEvery = Math.ceil(22 / pitch);
  levels.forEach(([channel, level], i) => {
    const x = left + (i + 0.1) * pitch;
    const peak = peaks[i] ?? floorDb;
    pen.box(x, y(level), 0.8 * pitch, bottom - y(level), level > -9 ? "#ffb454" : "#4cbf85");
    if (peak > floorDb) pen.box(x, y(peak) - 1, 0.8 * pitch, 3, peak > -0.2 ? "#ff4d4d" : INK);
    if (i % labelEvery === 0) pen.text(channel, left + (i + 0.5) * pitch, bottom + 11);
  });
}
