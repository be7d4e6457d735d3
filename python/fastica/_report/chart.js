// A chart on a canvas, read and zoomed by mouse, touch or keyboard.
//
// A series is { name, colour, x, y } and optionally: dots (a radius), joined, width, low and
// high (a band), names (one for each point), and pick (called on a click or Enter).
// A null in y is a gap.

const MARGIN = { left: 62, right: 14, top: 10, bottom: 42 };
const MAX_POINTER_DISTANCE_PX = 40;
const MIN_DRAG_PX = 8;

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function formatNumber(value, digits = 4) {
  if (Number.isInteger(value)) return value.toLocaleString("en");
  return String(Number(value.toPrecision(digits)));
}

/** The range of the arrays' values, with a small margin. */
function extent(arrays) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of arrays.flat()) {
    if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const margin = 0.04 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

/** About `count` round values within a range. */
function ticks([low, high], count, integers) {
  const rough = (high - low) / Math.max(count, 2);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(integers ? 1 : 0, power * [1, 2, 5, 10].find((m) => 1.3 * m * power >= rough));
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, k) => Number(((first + k) * step).toPrecision(12)) + 0);
}

const MS_PER_DAY = 86_400_000;
const formatDate = (days) => new Date(days * MS_PER_DAY).toISOString().slice(0, 10);

/** As `ticks`, for days since 1970, with their labels. A long range has the first days of months. */
function dateTicks([low, high], count) {
  const toMonths = (days) => {
    const date = new Date(days * MS_PER_DAY);
    return 12 * date.getUTCFullYear() + date.getUTCMonth();
  };
  const [first, last] = [toMonths(low) + 1, toMonths(high)];
  if (last - first < 2) return ticks([low, high], count, true).map((day) => [day, formatDate(day)]);
  const rough = (last - first) / Math.max(count, 2);
  const step = [1, 2, 3, 6].find((months) => months >= rough) ?? 12 * Math.ceil(rough / 12);
  const months = Array.from({ length: last - first + 1 }, (_, k) => first + k);
  const days = months.filter((m) => m % step === 0).map((m) => Date.UTC(Math.floor(m / 12), m % 12) / MS_PER_DAY);
  return days.map((day) => [day, formatDate(day).slice(0, 7)]);
}

class Chart {
  constructor(figure) {
    this.figure = figure;
    this.series = [];
    this.canvas = element("canvas", { tabIndex: 0, role: "img" });
    this.legend = element("div", { className: "legend" });
    this.readout = element("div", { className: "readout", ariaLive: "polite" });
    const button = (sign, ariaLabel, onclick) => element("button", { ariaLabel, onclick }, sign);
    const buttons = [
      button("+", "Zoom in", () => this.zoom(0.5)),
      button("−", "Zoom out", () => this.zoom(2)),
      button("All", "Show all", () => this.reset()),
    ];
    figure.append(element("div", { className: "zoom" }, ...buttons));
    figure.append(this.canvas, this.legend, this.readout);
    this.listen();
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  /** Show series against axes { x, y, integerX, dateX, rangeY }, or hide the figure without any. */
  show(series, axes, legend) {
    Object.assign(this, { series, axes });
    this.figure.hidden = series.length === 0;
    this.canvas.ariaLabel = `${axes.y} against ${axes.x}: ${series.length} series`;
    this.legend.replaceChildren(...legend);
    this.fullView = {
      x: extent(series.map((one) => one.x)),
      y: axes.rangeY ?? extent(series.flatMap((one) => [one.y, one.low ?? [], one.high ?? []])),
    };
    this.reset();
  }

  listen() {
    const canvas = this.canvas;
    const place = (event) => [event.offsetX, event.offsetY];
    canvas.onpointerdown = (event) => {
      this.drag = { from: place(event), to: place(event) };
      this.select(this.nearest(place(event)));
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (this.drag) this.drag.to = place(event);
      this.select(this.drag ? this.selected : this.nearest(place(event)));
    };
    canvas.onpointerup = (event) => {
      const box = this.dragged();
      this.drag = null;
      if (box) this.setView(this.toValues(box));
      else if (event.pointerType === "mouse") this.selected?.series.pick?.();
    };
    canvas.onpointercancel = canvas.onpointerleave = (event) => {
      this.drag = null;
      this.select(event.pointerType === "mouse" ? null : this.selected);
    };
    canvas.ondblclick = () => this.reset();
    const keys = {
      ArrowLeft: () => this.step(0, -1),
      ArrowRight: () => this.step(0, 1),
      ArrowDown: () => this.step(-1, 0),
      ArrowUp: () => this.step(1, 0),
      Enter: () => this.selected?.series.pick?.(),
      "+": () => this.zoom(0.5),
      "=": () => this.zoom(0.5),
      "-": () => this.zoom(2),
      0: () => this.reset(),
      Escape: () => this.reset(),
    };
    canvas.onkeydown = (event) => {
      if (!(event.key in keys) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    };
  }

  get frame() {
    const [right, bottom] = [this.canvas.clientWidth, this.canvas.clientHeight];
    return { x: [MARGIN.left, right - MARGIN.right], y: [bottom - MARGIN.bottom, MARGIN.top] };
  }

  /** Functions from values to pixels, for x and y. */
  scales() {
    const frame = this.frame;
    return ["x", "y"].map((axis) => {
      const [[low, high], [from, to]] = [this.view[axis], frame[axis]];
      return (value) => from + ((value - low) / (high - low)) * (to - from);
    });
  }

  toValues(box) {
    const along = (axis) => {
      const [[low, high], [from, to]] = [this.view[axis], this.frame[axis]];
      const values = box[axis].map((pixel) => low + ((pixel - from) / (to - from)) * (high - low));
      return values.sort((a, b) => a - b);
    };
    return { x: along("x"), y: along("y") };
  }

  /** The box being dragged, in pixels. A drag along one axis does not zoom the other. */
  dragged() {
    if (!this.drag) return null;
    const [x, y] = [0, 1].map((k) => [this.drag.from[k], this.drag.to[k]]);
    const [wide, tall] = [x, y].map(([from, to]) => Math.abs(to - from) >= MIN_DRAG_PX);
    return wide || tall ? { x: wide ? x : this.frame.x, y: tall ? y : this.frame.y } : null;
  }

  setView(view) {
    const width = ([low, high]) => high - low;
    if (["x", "y"].every((axis) => width(view[axis]) > 1e-6 * width(this.fullView[axis]))) {
      this.view = view;
    }
    this.draw();
  }

  reset() {
    this.view = this.fullView;
    this.select(null);
  }

  /** Scale the view around the selected point, or else around its centre. */
  zoom(factor) {
    const along = (axis) => {
      const [[low, high], [min, max]] = [this.view[axis], this.fullView[axis]];
      const half = Math.min(factor * (high - low), max - min) / 2;
      const wanted = this.selected?.series[axis][this.selected.index] ?? (low + high) / 2;
      const centre = Math.min(Math.max(wanted, min + half), max - half);
      return [centre - half, centre + half];
    };
    this.setView({ x: along("x"), y: along("y") });
  }

  nearest([left, top]) {
    const [toX, toY] = this.scales();
    let [best, found] = [MAX_POINTER_DISTANCE_PX ** 2, null];
    for (const series of this.series) {
      series.y.forEach((y, index) => {
        const distance = (toX(series.x[index]) - left) ** 2 + (toY(y) - top) ** 2;
        if (y !== null && distance < best) [best, found] = [distance, { series, index }];
      });
    }
    return found;
  }

  /** Move the selected point to another series, or along its own, and keep it in view. */
  step(across, along) {
    const count = this.series.length;
    const series = this.series[this.selected ? (this.series.indexOf(this.selected.series) + across + count) % count : 0];
    const x = this.selected ? this.selected.series.x[this.selected.index] : (this.view.x[0] + this.view.x[1]) / 2;
    const gaps = series.x.map((value) => Math.abs(value - x));
    const here = series === this.selected?.series ? this.selected.index : gaps.indexOf(Math.min(...gaps));
    const index = Math.min(Math.max(here + along, 0), series.x.length - 1);
    this.select({ series, index });
    const beyond = (axis) => series[axis][index] < this.view[axis][0] || series[axis][index] > this.view[axis][1];
    if (beyond("x") || beyond("y")) this.zoom(1);
  }

  select(point) {
    this.selected = point;
    this.readout.textContent = point ? this.describe(point) : "";
    this.draw();
  }

  describe({ series, index }) {
    const [x, y, low, high] = ["x", "y", "low", "high"].map((key) => series[key]?.[index] ?? null);
    const band = low === null ? "" : `, from ${formatNumber(low)} to ${formatNumber(high)}`;
    const value = y === null ? "none" : formatNumber(y) + band;
    const where = this.axes.dateX ? formatDate(x) : `${this.axes.x} ${formatNumber(x, 5)}`;
    return `${series.names?.[index] ?? series.name} · ${where} · ${this.axes.y} ${value}`;
  }

  draw() {
    const { canvas, frame } = this;
    if (!this.view || !canvas.clientWidth) return;
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const scales = this.scales();
    const rectangle = ({ x, y }) => [x[0], y[0], x[1] - x[0], y[1] - y[0]];
    this.drawAxes(pen, scales);
    pen.beginPath();
    pen.rect(...rectangle(frame));
    pen.clip();
    pen.lineJoin = "round";
    for (const series of this.series) drawSeries(pen, series, scales);
    if (this.selected) {
      const { series, index } = this.selected;
      const { x, y, colour } = series;
      if (!series.dots) {
        drawSeries(pen, { x, y, colour: "#fff", width: 6 }, scales);
        drawSeries(pen, { x, y, colour, width: 2.5 }, scales);
      }
      drawSeries(pen, { x: [x[index]], y: [y[index]], colour: "#000", dots: 4.5 }, scales);
    }
    pen.fillStyle = "#0072b226";
    if (this.dragged()) pen.fillRect(...rectangle(this.dragged()));
  }

  drawAxes(pen, [toX, toY]) {
    const { x: [left, right], y: [bottom, top] } = this.frame;
    const label = (words, x, y, textAlign) => {
      Object.assign(pen, { fillStyle: "#3d444d", textAlign, textBaseline: "middle" });
      pen.fillText(words, x, y);
    };
    pen.font = "12px system-ui, sans-serif";
    const xTicks = this.axes.dateX
      ? dateTicks(this.view.x, (right - left) / 100)
      : ticks(this.view.x, (right - left) / 80, this.axes.integerX).map((x) => [x, formatNumber(x, 10)]);
    for (const [value, words] of xTicks) {
      pen.fillStyle = "#e8eaed";
      pen.fillRect(Math.round(toX(value)), top, 1, bottom - top);
      label(words, toX(value), bottom + 12, "center");
    }
    for (const value of ticks(this.view.y, (bottom - top) / 50)) {
      pen.fillStyle = value === 0 ? "#9aa1ab" : "#e8eaed";
      pen.fillRect(left, Math.round(toY(value)), right - left, 1);
      label(formatNumber(value, 10), left - 6, toY(value), "right");
    }
    pen.font = "13px system-ui, sans-serif";
    label(this.axes.x, (left + right) / 2, bottom + 32, "center");
    pen.save();
    pen.rotate(-Math.PI / 2);
    label(this.axes.y, -(top + bottom) / 2, 9, "center");
    pen.restore();
  }
}

function drawSeries(pen, { x, y, low, high, colour, dots, joined, width = 1.5 }, [toX, toY]) {
  // Stretches without a gap, as lists of indices.
  const runs = [[]];
  y.forEach((value, k) => (value === null ? runs.push([]) : runs.at(-1).push(k)));
  const trace = (run, values) => run.forEach((k) => pen.lineTo(toX(x[k]), toY(values[k])));
  Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: width });
  for (const run of runs) {
    if (low) {
      pen.beginPath();
      trace(run, low);
      trace([...run].reverse(), high);
      pen.globalAlpha = 0.15;
      pen.fill();
      pen.globalAlpha = 1;
    }
    if (dots || run.length === 1) {
      for (const k of run) {
        pen.beginPath();
        pen.arc(toX(x[k]), toY(y[k]), dots ?? 2, 0, 2 * Math.PI);
        pen.fill();
      }
    }
    if (joined || !dots) {
      pen.beginPath();
      trace(run, y);
      pen.stroke();
    }
  }
}

