// The room from above.

import { AXIS, GRID, INK, LABEL, Pen, sourceColour, steps } from "./pen.js";

const RADIANS = Math.PI / 180;

// The stretch of a wall that lies inside all the others, as two [front, left] points in metres.
function wallEnds(wall, walls, reachM) {
  const [x, y] = wall.normal, level = x * x + y * y;
  const along = (t) => [(x * wall.distance_m) / level - y * t, (y * wall.distance_m) / level + x * t];
  let from = -2 * reachM, to = 2 * reachM;
  for (const other of walls) {
    const slope = -other.normal[0] * y + other.normal[1] * x;
    const room = other.distance_m - other.normal[0] * along(0)[0] - other.normal[1] * along(0)[1];
    if (slope > 0.3) to = Math.min(to, room / slope);
    if (slope < -0.3) from = Math.max(from, room / slope);
  }
  return from < to ? [along(from), along(to)] : [];
}

// The source half a turn round the axis of a line of capsules.
export function twinOf(source, axis) {
  const azimuth = source.azimuth_deg * RADIANS, elevation = source.elevation_deg * RADIANS;
  const towards = [Math.cos(elevation) * Math.cos(azimuth), Math.cos(elevation) * Math.sin(azimuth), Math.sin(elevation)];
  const along = towards.reduce((sum, part, i) => sum + part * axis[i], 0);
  const [x, y, z] = towards.map((part, i) => 2 * along * axis[i] - part);
  return { ...source, azimuth_deg: Math.atan2(y, x) / RADIANS, elevation_deg: Math.atan2(z, Math.hypot(x, y)) / RADIANS };
}

export function drawPlan(canvas, { sources, twins, walls, chosenId }) {
  const pen = new Pen(canvas), upright = walls.filter((wall) => Math.abs(wall.elevation_deg) < 45);
  const farthestM = Math.max(2.5, ...upright.map((wall) => wall.distance_m), ...sources.map((s) => s.distance_m ?? 0));
  const reachM = Math.ceil(farthestM + 0.15), centre = [pen.width / 2, (pen.height - 16) / 2];
  const radius = Math.min(centre[0] - 40, centre[1] - 20);
  const at = ([front, left]) => [centre[0] - (left * radius) / reachM, centre[1] - (front * radius) / reachM];
  const ringM = Math.ceil(reachM / 5);
  for (const metres of steps(ringM, reachM, ringM)) {
    pen.circle(centre, (metres * radius) / reachM, null, GRID);
    pen.text(`${metres} m`, ...at([-0.92 * metres, -0.38 * metres]));
  }
  for (const azimuth of steps(-135, 180, 45)) {
    const towards = (pixels, wider = 0) => [
      centre[0] - (pixels + wider) * Math.sin(azimuth * RADIANS), centre[1] - pixels * Math.cos(azimuth * RADIANS),
    ];
    pen.line([towards(radius - 4), towards(radius + 2)], AXIS);
    pen.text(azimuth ? `${azimuth}°` : "0° front", ...towards(radius + 10, 10), "center", INK);
  }
  for (const wall of upright) {
    pen.line(wallEnds(wall, upright, reachM).map(at), "#7fb4e6", 3, 0.3 + 0.7 * wall.confidence);
    const insideM = wall.distance_m - (30 * reachM) / radius * (Math.abs(wall.normal[1]) > 0.7 ? 1 : 0.45);
    pen.text(`${wall.distance_m.toFixed(2)} m`, ...at(wall.normal.map((part) => part * insideM)), "center", "#7fb4e6");
  }
  const level = walls.filter((wall) => !upright.includes(wall));
  const heights = level.map((wall) => `${wall.name} ${wall.distance_m.toFixed(2)} m`);
  pen.text(walls.length ? heights.join(", ") : "no walls found yet", centre[0], pen.height - 7, "center", walls.length ? "#7fb4e6" : LABEL);
  for (const source of [...twins, ...sources]) {
    const azimuth = source.azimuth_deg * RADIANS, known = source.distance_m !== null;
    const metres = known ? source.distance_m * Math.cos(source.elevation_deg * RADIANS) : 0.85 * reachM;
    const place = at([metres * Math.cos(azimuth), metres * Math.sin(azimuth)]);
    pen.context.setLineDash(known ? [] : [4, 5]);
    pen.line([centre, place], sourceColour(source.id), 1, 0.6);
    pen.context.setLineDash([]);
    pen.context.globalAlpha = twins.includes(source) ? 0.3 : 1;
    pen.source(place, source.id, source.id === chosenId);
    pen.context.globalAlpha = 1;
  }
  pen.circle(centre, 4, INK);
}
