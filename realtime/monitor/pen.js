// Colours and strokes that the drawings share.

export const GRID = "#2b333e", AXIS = "#4a5563", LABEL = "#97a1ae", INK = "#e4e8ee";
const SOURCE_COLOURS = ["#ffffff", "#ff8fc7", "#7fe7ff", "#c6a8ff"];
// Steps, which are told apart where a gradient is not. They are finest early, where most echoes are.
export const DELAY_STEPS = [[0, "#ff4d4d"], [3, "#ffa31a"], [6, "#f5ef42"], [10, "#3ddc6e"], [15, "#3fa9ff"], [22, "#b876ff"]];

export const sourceColour = (id) => SOURCE_COLOURS[(id - 1) % SOURCE_COLOURS.length];
export const delayColour = (delayMs) => (DELAY_STEPS.findLast(([fromMs]) => delayMs >= fromMs) ?? DELAY_STEPS[0])[1];
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const steps = (from, to, step) => Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, i) => from + i * step);

export class Pen {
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
    const context = Object.assign(this.context, { fillStyle: colour, textAlign: "left" });
    const width = Math.min(context.measureText(words).width, this.width);
    const left = x - width * { left: 0, center: 0.5, right: 1 }[align];
    context.fillText(words, clamp(left, 0, this.width - width), clamp(y, 7, this.height - 7), this.width);
  }

  source(at, id, isChosen = false) {
    at = [clamp(at[0], 13, this.width - 13), clamp(at[1], 13, this.height - 13)];
    if (isChosen) this.circle(at, 16, null, sourceColour(id));
    this.circle(at, 11, "#101317", sourceColour(id), 2.5);
    this.text(id % 1000, at[0], at[1] + 0.5, "center", sourceColour(id));
  }
}
