// Colours and strokes that the drawings share.

export const GRID = "#2b333e";
export const AXIS = "#4a5563";
export const LABEL = "#97a1ae";
export const INK = "#e4e8ee";
export const DARK = "#101317";
const GOLDEN_DEG = 137.5;
const LIGHTNESS = [84, 64, 74];
const LINE_PX = 14;
// Steps, which are told apart where a gradient is not. They are finest early, where most echoes are.
export const DELAY_STEPS = [[0, "#ff4d4d"], [3, "#ffa31a"], [6, "#f5ef42"], [10, "#3ddc6e"], [15, "#3fa9ff"], [22, "#b876ff"]];

// Each shade steps round the hues by the golden angle, and those that come near again differ in lightness.
export const sourceColour = (shade) => `hsl(${(shade * GOLDEN_DEG + 50) % 360}, 95%, ${LIGHTNESS[shade % 3]}%)`;
export const delayColour = (delayMs) => (DELAY_STEPS.findLast(([fromMs]) => delayMs >= fromMs) ?? DELAY_STEPS[0])[1];
export const shortened = (name) => ([...name].length > 14 ? `${[...name].slice(0, 13).join("")}…` : name);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const steps = (from, to, step) => Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, i) => from + i * step);

const overlap = (a, b) => a.left < b.left + b.width && b.left < a.left + a.width && a.top < b.top + b.height && b.top < a.top + a.height;

export class Pen {
  #taken = [];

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

  #boxOf(words, x, y, align) {
    const width = Math.min(this.context.measureText(words).width, this.width);
    const left = clamp(x - width * { left: 0, center: 0.5, right: 1 }[align], 0, this.width - width);
    return { left, top: clamp(y - LINE_PX / 2, 0, this.height - LINE_PX), width, height: LINE_PX };
  }

  text(words, x, y, align = "center", colour = LABEL) {
    const box = this.#boxOf(words, x, y, align);
    Object.assign(this.context, { fillStyle: colour }).fillText(words, box.left, box.top + LINE_PX / 2, this.width);
    this.#taken.push(box);
  }

  // At the first of the [x, y, align] spots that is free of other text and of rings, or else not at all.
  label(words, spots, colour = LABEL) {
    const isFree = ([x, y, align = "center"]) => !this.#taken.some((box) => overlap(box, this.#boxOf(words, x, y, align)));
    const spot = spots.find(isFree);
    if (spot) this.text(words, spot[0], spot[1], spot[2], colour);
  }

  // A source's mark, which is round for a voice, wide enough for the id, and filled while it sounds. Returns its centre.
  ring(at, { id, active, colour, isVoice }, isChosen = false) {
    const radius = Math.max(11, this.context.measureText(id ?? "").width / 2 + 4);
    const reach = radius + 2;
    const [x, y] = [clamp(at[0], reach, this.width - reach), clamp(at[1], reach, this.height - reach)];
    if (isChosen) this.circle([x, y], radius + 5, null, colour);
    if (isVoice || !id) {
      this.circle([x, y], radius, active ? colour : DARK, colour, 2.5);
    } else {
      this.box(x - radius, y - radius, 2 * radius, 2 * radius, colour);
      if (!active) this.box(x - radius + 2.5, y - radius + 2.5, 2 * radius - 5, 2 * radius - 5, DARK);
    }
    this.text(id ?? "", x, y + 0.5, "center", active ? DARK : colour);
    this.#taken.push({ left: x - reach, top: y - reach, width: 2 * reach, height: 2 * reach });
    return [x, y];
  }

  name([x, y], { colour, name }) {
    const spots = [[x, y + 28], [x, y - 28], ...[0, 14, -14].flatMap((down) => [[x + 24, y + down, "left"], [x - 24, y + down, "right"]])];
    if (name) this.label(shortened(name), spots, colour);
  }
}
