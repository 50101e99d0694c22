// The map of all directions.

import { RADIANS } from "./angles.js";
import { AXIS, DARK, DELAY_STEPS, GRID, INK, LABEL, Pen, clamp, delayColour, steps } from "./pen.js";

const TRAIL_S = 5;
const POINTER_REACH_PX = 30;
const RING_PX = 13;
const SIDES = { 180: "back", 90: "left", 0: "front", "-90": "right", "-180": "back" };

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
  const pitch = 30;
  const left = middle - (pitch * DELAY_STEPS.length) / 2 + 30;
  const y = pen.height - 8;
  pen.text("delay, ms", left - 8, y, "right");
  DELAY_STEPS.forEach(([fromMs, colour], i) => {
    pen.box(left + i * pitch, y - 8, pitch - 2, 16, colour);
    pen.text(`${fromMs}+`, left + (i + 0.5) * pitch - 1, y + 1, "center", DARK);
  });
}

function drawGrid(pen, at) {
  const [left, bottom] = at(180, -90);
  for (const azimuth of steps(-180, 180, 30)) {
    pen.line([at(azimuth, 90), at(azimuth, -90)], azimuth in SIDES ? AXIS : GRID);
    const x = at(azimuth, 0)[0];
    if (azimuth in SIDES || pen.width > 600) pen.text(`${azimuth}°`, x, bottom + 12);
    if (azimuth in SIDES) pen.text(SIDES[azimuth], x, bottom + 27, "center", INK);
  }
  for (const elevation of steps(-90, 90, 30)) {
    pen.line([at(180, elevation), at(-180, elevation)], elevation ? GRID : AXIS);
    const name = { 90: "up", "-90": "down" }[elevation];
    pen.text(name ?? `${elevation}°`, left - 6, at(0, elevation)[1] - (elevation === -90 ? 4 : 0), "right", name ? INK : LABEL);
  }
  drawDelayKey(pen, pen.width / 2);
}

// Through [azimuth, elevation] points, with a gap where it crosses the back.
function drawPath(pen, at, points, colour, alphaAt) {
  points.slice(1).forEach((point, i) => {
    if (Math.abs(point[0] - points[i][0]) < 180) pen.line([at(...points[i]), at(...point)], colour, 2, alphaAt(i));
  });
}

function rimOf(zone) {
  const [azimuth, elevation, radius] = [zone.azimuth_deg, zone.elevation_deg, zone.radius_deg].map((degrees) => degrees * RADIANS);
  return steps(0, 360, 10).map((bearing) => {
    const north = Math.sin(radius) * Math.cos(bearing * RADIANS);
    const east = Math.sin(radius) * Math.sin(bearing * RADIANS);
    const up = Math.sin(elevation) * Math.cos(radius) + Math.cos(elevation) * north;
    const turn = azimuth + Math.atan2(east, Math.cos(elevation) * Math.cos(radius) - Math.sin(elevation) * north);
    return [Math.atan2(Math.sin(turn), Math.cos(turn)) / RADIANS, Math.asin(clamp(up, -1, 1)) / RADIANS];
  });
}

// Returns a function from a point on the canvas to what is there: a person's {key}, a {place}, or null off the map.
export function drawSphere(canvas, { people, twins, energy, history, zones, choice }) {
  const pen = new Pen(canvas);
  const left = 42;
  const top = 14;
  const width = pen.width - 20 - left;
  const height = pen.height - 58 - top;
  const at = (azimuth, elevation) => [left + ((180 - azimuth) / 360) * width, top + ((90 - elevation) / 180) * height];
  const placeOf = (arrival) => at(arrival.azimuth_deg, arrival.elevation_deg);
  paintEnergy(pen, energy, at(180, 90), at(-180, -90));
  drawGrid(pen, at);
  for (const zone of zones) drawPath(pen, at, rimOf(zone), "#ff7b6b", () => 0.8);

  const nowS = history.at(-1)?.timeS;
  const dotScale = clamp(pen.width / 52, 10, 18);
  const dots = [];
  for (const { key, colour, reflections } of people.filter((person) => person.isListed || person.key === choice?.key)) {
    const trail = history.filter((point) => point.key === key && nowS - point.timeS < TRAIL_S);
    drawPath(pen, at, trail.map((point) => [point.azimuth_deg, point.elevation_deg]), colour, (i) => (0.7 * i) / trail.length);
    pen.context.globalAlpha = choice?.key && choice.key !== key ? 0.25 : 1;
    for (const echo of reflections) {
      const radius = dotScale * Math.sqrt(Math.min(echo.gain, 1));
      pen.circle(placeOf(echo), radius, delayColour(echo.delay_ms), people.length > 1 ? colour : DARK, 1.5);
      dots.push({ key, point: placeOf(echo), radius });
    }
  }
  pen.context.globalAlpha = 0.3;
  for (const twin of twins) pen.ring(placeOf(twin), twin);
  pen.context.globalAlpha = 1;
  const rings = people.map((person) => ({ key: person.key, point: pen.ring(placeOf(person), person, person.key === choice?.key) }));
  people.forEach((person, i) => pen.name(rings[i].point, person));
  if (choice?.place) {
    const [x, y] = placeOf(choice.place);
    for (const [dx, dy] of [[10, 0], [0, 10]]) pen.line([[x - dx, y - dy], [x + dx, y + dy]], INK, 2);
  }

  return (x, y) => {
    const gap = ({ point }) => Math.hypot(point[0] - x, point[1] - y);
    const nearest = (marks, reach) => marks.filter((mark) => gap(mark) < (reach ?? mark.radius + 4)).sort((a, b) => gap(a) - gap(b))[0];
    const ownDots = dots.filter(({ key }) => key === choice?.key);
    const mark = nearest(rings, RING_PX) ?? nearest(ownDots) ?? nearest(rings, POINTER_REACH_PX) ?? nearest(dots);
    const place = { azimuth_deg: Math.round(180 - (360 * (x - left)) / width), elevation_deg: Math.round(90 - (180 * (y - top)) / height) };
    if (mark) return { key: mark.key };
    return Math.abs(place.azimuth_deg) <= 180 && Math.abs(place.elevation_deg) <= 90 ? { place } : null;
  };
}
