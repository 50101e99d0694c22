// The room from above.

import { RADIANS } from "./angles.js";
import { AXIS, GRID, INK, LABEL, Pen, steps } from "./pen.js";

const WALL = "#7fb4e6";

// The stretch of a wall that lies inside all the others, as two [front, left] points in metres.
function wallEnds(wall, walls, reachM) {
  const [x, y] = wall.normal;
  const level = x * x + y * y;
  const along = (t) => [(x * wall.distance_m) / level - y * t, (y * wall.distance_m) / level + x * t];
  let from = -2 * reachM;
  let to = 2 * reachM;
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
  const azimuth = source.azimuth_deg * RADIANS;
  const elevation = source.elevation_deg * RADIANS;
  const towards = [Math.cos(elevation) * Math.cos(azimuth), Math.cos(elevation) * Math.sin(azimuth), Math.sin(elevation)];
  const along = towards.reduce((sum, part, i) => sum + part * axis[i], 0);
  const [x, y, z] = towards.map((part, i) => 2 * along * axis[i] - part);
  return { ...source, azimuth_deg: Math.atan2(y, x) / RADIANS, elevation_deg: Math.atan2(z, Math.hypot(x, y)) / RADIANS };
}

// Outside the wall if there is room, or else further along it or inside.
function spotsBy([start, end], centre) {
  const along = (share) => start.map((part, i) => part + share * (end[i] - part));
  const isSide = Math.abs(end[1] - start[1]) > Math.abs(end[0] - start[0]);
  const across = isSide ? 0 : 1;
  const inwards = Math.sign(centre[across] - along(0.5)[across]);
  return [-inwards, inwards].flatMap((side) => [0.5, 0.35, 0.65, 0.2, 0.8].map(along).map(([x, y]) =>
    isSide ? [x + 6 * side, y, side > 0 ? "left" : "right"] : [x, y + 22 * side]));
}

// Text comes last, the most telling first, since a label that finds no free spot is left out.
export function drawPlan(canvas, { people, twins, walls, choice }) {
  const pen = new Pen(canvas);
  const upright = walls.filter((wall) => Math.abs(wall.elevation_deg) < 45);
  const farthestM = Math.max(2.5, ...upright.map((wall) => wall.distance_m), ...people.map((person) => person.distance_m ?? 0));
  const reachM = Math.ceil(farthestM + 0.15);
  const centre = [pen.width / 2, (pen.height - 16) / 2];
  const radius = Math.min(centre[0] - 40, centre[1] - 20);
  const ringM = Math.ceil(reachM / 5);
  const at = ([front, left]) => [centre[0] - (left * radius) / reachM, centre[1] - (front * radius) / reachM];
  const towards = (azimuth, pixels, wider = 0) => [
    centre[0] - (pixels + wider) * Math.sin(azimuth * RADIANS), centre[1] - pixels * Math.cos(azimuth * RADIANS),
  ];
  const placeOf = ({ azimuth_deg, elevation_deg, distance_m }) =>
    towards(azimuth_deg, radius * (distance_m === null ? 0.85 : (distance_m * Math.cos(elevation_deg * RADIANS)) / reachM));
  const ringsM = steps(ringM, reachM, ringM);
  const azimuths = steps(-135, 180, 45);
  const ends = upright.map((wall) => wallEnds(wall, upright, reachM).map(at));

  for (const metres of ringsM) pen.circle(centre, (metres * radius) / reachM, null, GRID);
  for (const azimuth of azimuths) pen.line([towards(azimuth, radius - 4), towards(azimuth, radius + 2)], AXIS);
  upright.forEach((wall, i) => pen.line(ends[i], WALL, 3, 0.3 + 0.7 * wall.confidence));
  for (const person of [...twins, ...people]) {
    pen.context.setLineDash(person.distance_m === null ? [4, 5] : []);
    pen.line([centre, placeOf(person)], person.colour, 1, 0.6);
  }
  pen.context.setLineDash([]);
  pen.circle(centre, 4, INK);
  pen.context.globalAlpha = 0.3;
  for (const twin of twins) pen.ring(placeOf(twin), twin);
  pen.context.globalAlpha = 1;
  const rings = people.map((person) => pen.ring(placeOf(person), person, person.key === choice?.key));

  const described = (wall) => `${wall.name.replace(" wall", "")} ${wall.distance_m.toFixed(2)} m`;
  const heights = walls.filter((wall) => !upright.includes(wall)).map(described).join(", ");
  pen.text(walls.length ? heights : "no walls found yet", centre[0], pen.height - 7, "center", walls.length ? WALL : LABEL);
  upright.forEach((wall, i) => ends[i].length && pen.label(described(wall), spotsBy(ends[i], centre), WALL));
  people.forEach((person, i) => pen.name(rings[i], person));
  for (const azimuth of azimuths) pen.label(azimuth ? `${azimuth}°` : "0° front", [towards(azimuth, radius + 10, 10)], INK);
  for (const metres of ringsM) pen.label(`${metres} m`, [-157, 157, -22].map((azimuth) => towards(azimuth, (metres * radius) / reachM)));
}
