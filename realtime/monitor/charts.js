// The four drawings. Each takes a canvas and redraws it whole.

const GRID = "#2b333e", AXIS = "#4a5563", LABEL = "#97a1ae", INK = "#e4e8ee";
const SOURCE_COLOURS = ["#ffffff", "#ff8fc7", "#ff9d5c", "#c6a8ff"];
const DELAY_COLOURS = [[253, 231, 37], [110, 206, 88], [34, 180, 170], [70, 120, 235]];
const LAST_DELAY_MS = 32, FLOOR_DB = -48, RADIANS = Math.PI / 180;

export const sourceColour = (id) => SOURCE_COLOURS[(id - 1) % SOURCE_COLOURS.length];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const steps = (from, to, step) => Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, i) => from + i * step);

function delayColour(delayMs) {
  const at = clamp(delayMs / LAST_DELAY_MS, 0, 0.999) * (DELAY_COLOURS.length - 1), i = Math.floor(at);
  return `rgb(${DELAY_COLOURS[i].map((part, k) => part + (at - i) * (DELAY_COLOURS[i + 1][k] - part))})`;
}

class Pen {
  constructor(canvas) {
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    canvas.width = this.width * devicePixelRatio;
    canvas.height = this.height * devicePixelRatio;
    this.context = canvas.getContext("2d");
    this.context.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.context, { font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  }

  line(points, colour, width = 1, alpha = 1) {
    const context = Object.assign(this.context, { strokeStyle: colour, lineWidth: width, globalAlpha: alpha });
    context.beginPath();
    for (const point of points) context.lineTo(...point);
    context.stroke();
    context.globalAlpha = 1;
  }

  circle([x, y], radius, fill, stroke, width = 1) {
    const context = Object.assign(this.context, { fillStyle: fill, strokeStyle: stroke, lineWidth: width });
    context.beginPath();
    context.arc(x, y, Math.max(radius, 0), 0, 2 * Math.PI);
    if (fill) context.fill();
    if (stroke) context.stroke();
  }

  box(x, y, width, height, colour) {
    Object.assign(this.context, { fillStyle: colour }).fillRect(x, y, width, height);
  }

  text(words, x, y, align = "center", colour = LABEL) {
    Object.assign(this.context, { fillStyle: colour, textAlign: align }).fillText(words, x, y);
  }

  source(at, id) {
    this.circle(at, 11, "#101317", sourceColour(id), 2.5);
    this.text(id % 1000, at[0], at[1] + 0.5, "center", sourceColour(id));
  }
}

export function drawSphere(canvas, sources, trails) {
  const pen = new Pen(canvas), left = 42, right = pen.width - 20, top = 10, bottom = pen.height - 62;
  const at = (azimuth, elevation) => [
    left + ((180 - azimuth) / 360) * (right - left), top + ((90 - elevation) / 180) * (bottom - top),
  ];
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
  const scaleLeft = (left + right) / 2 - 50, scaleY = pen.height - 10;
  for (const i of steps(0, 63, 1)) pen.box(scaleLeft + 2 * i, scaleY - 4, 2.5, 8, delayColour((i / 63) * LAST_DELAY_MS));
  pen.text("delay 0", scaleLeft - 6, scaleY, "right");
  pen.text(`${LAST_DELAY_MS} ms`, scaleLeft + 134, scaleY, "left");

  for (const [id, trail] of trails) {
    trail.slice(1).forEach((point, i) => {
      const crossesTheBack = Math.abs(point[0] - trail[i][0]) > 180;
      if (!crossesTheBack) pen.line([at(...trail[i]), at(...point)], sourceColour(id), 2, (0.7 * i) / trail.length);
    });
  }
  const dotScale = clamp(pen.width / 42, 12, 22);
  for (const source of sources) {
    for (const echo of source.reflections) {
      const rim = sources.length > 1 ? sourceColour(source.id) : "#101317";
      const radius = dotScale * Math.sqrt(Math.min(echo.gain, 1)) * 0.8;
      pen.circle(at(echo.azimuth_deg, echo.elevation_deg), radius, delayColour(echo.delay_ms), rim, 1.5);
    }
  }
  for (const source of sources) pen.source(at(source.azimuth_deg, source.elevation_deg), source.id);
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

function planeName(wall) {
  const isBelow = wall.elevation_deg < 0;
  if (Math.abs(wall.elevation_deg) < 78) return `a slope ${isBelow ? "below" : "above"}`;
  return isBelow ? "the floor" : "the ceiling";
}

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

export function drawPlan(canvas, sources, walls) {
  const pen = new Pen(canvas), upright = walls.filter((wall) => Math.abs(wall.elevation_deg) < 45);
  const farthestM = Math.max(2.5, ...upright.map((wall) => wall.distance_m), ...sources.map((s) => s.distance_m ?? 0));
  const reachM = Math.ceil(farthestM + 0.15), centre = [pen.width / 2, (pen.height - 16) / 2];
  const radius = Math.min(centre[0] - 34, centre[1] - 16);
  const at = ([front, left]) => [centre[0] - (left * radius) / reachM, centre[1] - (front * radius) / reachM];
  const ringM = Math.ceil(reachM / 5);
  for (const metres of steps(ringM, reachM, ringM)) {
    pen.circle(centre, (metres * radius) / reachM, null, GRID);
    pen.text(`${metres} m`, ...at([-0.707 * metres, -0.707 * metres]));
  }
  pen.text("front", centre[0], centre[1] - radius - 9, "center", INK);
  pen.text("left", centre[0] - radius - 6, centre[1], "right", INK);
  for (const wall of upright) {
    pen.line(wallEnds(wall, upright, reachM).map(at), "#7fb4e6", 3, 0.3 + 0.7 * wall.confidence);
    const insideM = wall.distance_m - (30 * reachM) / radius * (Math.abs(wall.normal[1]) > 0.7 ? 1 : 0.45);
    pen.text(`${wall.distance_m.toFixed(2)} m`, ...at(wall.normal.map((part) => part * insideM)), "center", "#7fb4e6");
  }
  const level = walls.filter((wall) => !upright.includes(wall));
  const heights = level.map((wall) => `${wall.distance_m.toFixed(2)} m to ${planeName(wall)}`);
  pen.text(walls.length ? heights.join(", ") : "no walls found yet", centre[0], pen.height - 7, "center", walls.length ? "#7fb4e6" : LABEL);
  for (const source of sources) {
    const azimuth = source.azimuth_deg * RADIANS, known = source.distance_m !== null;
    const metres = known ? source.distance_m * Math.cos(source.elevation_deg * RADIANS) : reachM;
    const place = at([metres * Math.cos(azimuth), metres * Math.sin(azimuth)]);
    pen.context.setLineDash(known ? [] : [4, 5]);
    pen.line([centre, place], sourceColour(source.id), 1, 0.6);
    pen.context.setLineDash([]);
    if (known) pen.source(place, source.id);
  }
  pen.circle(centre, 4, INK);
}

export function drawLevels(canvas, levels) {
  const pen = new Pen(canvas), left = 30, top = 7, bottom = pen.height - 18, floorDb = -80;
  const y = (level) => top + clamp(level / floorDb, 0, 1) * (bottom - top);
  for (const level of steps(floorDb, 0, 40)) {
    pen.line([[left, y(level)], [pen.width, y(level)]], GRID);
    pen.text(level, left - 6, y(level), "right");
  }
  const pitch = Math.min((pen.width - left) / levels.length, 48), labelEvery = Math.ceil(22 / pitch);
  levels.forEach(([channel, level], i) => {
    pen.box(left + (i + 0.1) * pitch, y(level), 0.8 * pitch, bottom - y(level), level > -9 ? "#ffb454" : "#4cbf85");
    if (i % labelEvery === 0) pen.text(channel, left + (i + 0.5) * pitch, bottom + 11);
  });
}
