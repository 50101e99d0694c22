// The drawings. Each takes a canvas and redraws it whole.

import { AXIS, DELAY_STEPS, GRID, INK, LABEL, Pen, clamp, delayColour, sourceColour, steps } from "./pen.js";

const LAST_DELAY_MS = 32, FLOOR_DB = -48, TRAIL_S = 5;
export const HISTORY_S = 30;

function paintEnergy(pen, energy, [left, top], [right, bottom]) {
  if (!energy.length) return;
  const image = new ImageData(energy[0].length, energy.length);
  energy.flat().forEach((shade, i) => image.data.set([70 + shade, 110 + 0.7 * shade, 220, 1.7 * shade], 4 * i));
  const small = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
  small.getContext("2d").putImageData(image, 0, 0);
  pen.context.imageSmoothingQuality = "high";
  pen.context.drawImage(small, left, top, right - left, bottom - top);
}

function drawDelayKey(pen, middle) {
  const pitch = 30, left = middle - (pitch * DELAY_STEPS.length) / 2 + 30, y = pen.height - 8;
  pen.text("delay, ms", left - 8, y, "right");
  DELAY_STEPS.forEach(([fromMs, colour], i) => {
    pen.box(left + i * pitch, y - 8, pitch - 2, 16, colour);
    pen.text(`${fromMs}+`, left + (i + 0.5) * pitch - 1, y + 1, "center", "#101317");
  });
}

// Returns where each source was drawn, for the pointer.
export function drawSphere(canvas, { sources, twins, energy, history, chosenId }) {
  const pen = new Pen(canvas), left = 42, right = pen.width - 20, top = 14, bottom = pen.height - 58;
  const at = (azimuth, elevation) => [
    left + ((180 - azimuth) / 360) * (right - left), top + ((90 - elevation) / 180) * (bottom - top),
  ];
  paintEnergy(pen, energy, at(180, 90), at(-180, -90));
  const names = { 180: "back", 90: "left", 0: "front", "-90": "right", "-180": "back" };
  for (const azimuth of steps(-180, 180, 30)) {
    pen.line([at(azimuth, 90), at(azimuth, -90)], azimuth in names ? AXIS : GRID);
    const x = at(azimuth, 0)[0];
    if (azimuth in names || pen.width > 600) pen.text(`${azimuth}°`, x, bottom + 12);
    if (azimuth in names) pen.text(names[azimuth], x, bottom + 27, "center", INK);
  }
  for (const elevation of steps(-90, 90, 30)) {
    pen.line([at(180, elevation), at(-180, elevation)], elevation ? GRID : AXIS);
    const name = { 90: "up", "-90": "down" }[elevation];
    pen.text(name ?? `${elevation}°`, left - 6, at(0, elevation)[1] - (elevation === -90 ? 4 : 0), "right", name ? INK : LABEL);
  }
  drawDelayKey(pen, pen.width / 2);

  const nowS = history.at(-1)?.timeS, dotScale = clamp(pen.width / 52, 10, 18);
  for (const source of sources) {
    const trail = history.filter((point) => point.id === source.id && nowS - point.timeS < TRAIL_S);
    trail.slice(1).forEach((point, i) => {
      const ends = [trail[i], point].map(({ azimuth, elevation }) => at(azimuth, elevation));
      const crossesTheBack = Math.abs(point.azimuth - trail[i].azimuth) > 180;
      if (!crossesTheBack) pen.line(ends, sourceColour(source.id), 2, (0.7 * i) / trail.length);
    });
    const isPassedOver = source.id !== chosenId && sources.some(({ id }) => id === chosenId);
    pen.context.globalAlpha = isPassedOver ? 0.25 : 1;
    for (const echo of source.reflections) {
      const rim = sources.length > 1 ? sourceColour(source.id) : "#101317";
      const radius = dotScale * Math.sqrt(Math.min(echo.gain, 1));
      pen.circle(at(echo.azimuth_deg, echo.elevation_deg), radius, delayColour(echo.delay_ms), rim, 1.5);
    }
    pen.context.globalAlpha = 1;
  }
  pen.context.globalAlpha = 0.3;
  for (const twin of twins) pen.source(at(twin.azimuth_deg, twin.elevation_deg), twin.id, false);
  pen.context.globalAlpha = 1;
  const places = sources.map(({ id, azimuth_deg, elevation_deg }) => ({ id, place: at(azimuth_deg, elevation_deg) }));
  for (const { id, place } of places) pen.source(place, id, id === chosenId);
  return places;
}

export function drawHistory(canvas, history, nowS) {
  const pen = new Pen(canvas), left = 42, right = pen.width - 16, top = 8, bottom = pen.height - 20;
  const at = (agoS, azimuth) => [right - (agoS / HISTORY_S) * (right - left), top + ((180 - azimuth) / 360) * (bottom - top)];
  for (const azimuth of steps(-180, 180, 90)) {
    pen.line([at(HISTORY_S, azimuth), at(0, azimuth)], azimuth ? GRID : AXIS);
    pen.text(`${azimuth}°`, left - 6, at(0, azimuth)[1] - (azimuth === -180 ? 4 : 0), "right");
  }
  for (const agoS of steps(0, HISTORY_S, 10)) {
    pen.line([at(agoS, 180), at(agoS, -180)], GRID);
    pen.text(agoS ? `-${agoS} s` : "now", at(agoS, 0)[0], bottom + 12);
  }
  for (const { id, timeS, azimuth } of history) {
    const [x, y] = at(nowS - timeS, azimuth);
    pen.box(x - 1, y - 1.5, 2.5, 3, sourceColour(id));
  }
}

export function drawGtvv(canvas, sizes, stepMs, source) {
  const pen = new Pen(canvas), left = 52, right = pen.width - 24, top = 10, bottom = pen.height - 20;
  const at = (delayMs, size) => [
    left + (clamp(delayMs, 0, LAST_DELAY_MS) / LAST_DELAY_MS) * (right - left),
    top + clamp((20 * Math.log10(size + 1e-9)) / FLOOR_DB, 0, 1) * (bottom - top),
  ];
  for (const delayMs of steps(0, LAST_DELAY_MS, pen.width > 600 ? 4 : 8)) {
    pen.line([at(delayMs, 1), at(delayMs, 0)], GRID);
    pen.text(`${delayMs} ms`, at(delayMs, 0)[0], bottom + 12);
  }
  for (const level of steps(FLOOR_DB, 0, 12)) {
    const size = 10 ** (level / 20);
    pen.line([at(0, size), at(LAST_DELAY_MS, size)], GRID);
    pen.text(`${level} dB`, left - 6, at(0, size)[1] - (level === FLOOR_DB ? 4 : 0), "right");
  }
  if (!source) return;
  pen.line(sizes.map((size, i) => at(i * stepMs, size)), "#b9c4d2", 1.2);
  for (const echo of source.reflections) {
    pen.line([at(echo.delay_ms, 0), at(echo.delay_ms, echo.gain)], delayColour(echo.delay_ms), 1, 0.4);
    pen.circle(at(echo.delay_ms, echo.gain), 4, delayColour(echo.delay_ms));
  }
}

export function drawLevels(canvas, levels, peaks) {
  const pen = new Pen(canvas), left = 30, top = 7, bottom = pen.height - 18, floorDb = -80;
  const y = (level) => top + clamp(level / floorDb, 0, 1) * (bottom - top);
  for (const level of steps(floorDb, 0, bottom > 90 ? 20 : 40)) {
    pen.line([[left, y(level)], [pen.width, y(level)]], GRID);
    pen.text(level, left - 6, y(level), "right");
  }
  const pitch = Math.min((pen.width - left) / levels.length, 48), labelEvery = Math.ceil(22 / pitch);
  levels.forEach(([channel, level], i) => {
    const x = left + (i + 0.1) * pitch, peak = peaks[i] ?? floorDb;
    pen.box(x, y(level), 0.8 * pitch, bottom - y(level), level > -9 ? "#ffb454" : "#4cbf85");
    if (peak > floorDb) pen.box(x, y(peak) - 1, 0.8 * pitch, 3, peak > -0.2 ? "#ff4d4d" : INK);
    if (i % labelEvery === 0) pen.text(channel, left + (i + 0.5) * pitch, bottom + 11);
  });
}
