// A uPlot chart that fills its box and follows the theme.
//
// uPlot is given both axes as 0 to 1, with ticks made here, so that strain of 1e-21 and a counter
// at 1e15 are drawn as exactly as anything else.

import { setText } from "../dom.js";
import { colour } from "../theme.js";
import { BLANK } from "./axes.js";

const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);
const share = (value, { low, high }) => (value === null ? null : (value - low) / (high - low));

export class Chart {
  x = BLANK;
  y = BLANK;
  #plot = null;
  #data;
  #rem = 0;

  // `series` name colours of the theme. `under` and `over` paint behind and before them.
  // The x axis may be `labelled` at its ticks and `titled`. `read` words the point at the cursor.
  constructor(figure, options) {
    this.options = { series: [], under() {}, over() {}, read: () => "", ...options };
    this.box = figure.querySelector(".plot");
    this.output = figure.querySelector("output");
    this.#data = [[], ...this.options.series.map(() => [])];
    this.#fit();
    new ResizeObserver(() => this.#fit()).observe(this.box);
    addEventListener("themechange", () => this.#plot.redraw(true, true));
  }

  get width() {
    return Math.round(this.#plot.bbox.width / devicePixelRatio);
  }

  get height() {
    return Math.round(this.#plot.bbox.height / devicePixelRatio);
  }

  // How many ticks the height has room for.
  get rows() {
    return this.height / (2 * this.#rem);
  }

  show({ x, y, at = [], series = [], note = "", empty = null }) {
    Object.assign(this, { x, y, note });
    this.#data = [
      at.map((value) => share(value, x)),
      ...this.options.series.map((_, n) => at.map((_, i) => share(series[n]?.[i] ?? null, y))),
    ];
    if (empty) this.box.dataset.empty = empty;
    else delete this.box.dataset.empty;
    this.#plot.batch(() => {
      this.#plot.setData(this.#data);
      this.#plot.redraw(true, true);
    });
    this.#read();
  }

  // The canvas pixel of a value on each axis.
  left(value) {
    return this.#plot.bbox.left + share(value, this.x) * this.#plot.bbox.width;
  }

  top(value) {
    return this.#plot.bbox.top + (1 - share(value, this.y)) * this.#plot.bbox.height;
  }

  // The x value under a CSS pixel of the plotting area.
  valueAt(pixel) {
    return this.x.low + this.#plot.posToVal(pixel, "x") * (this.x.high - this.x.low);
  }

  #fit() {
    const size = { width: this.box.clientWidth, height: this.box.clientHeight };
    if (this.#rem === rem()) return this.#plot.setSize(size);
    this.#rem = rem();
    this.#plot?.destroy();
    this.#plot = new uPlot({ ...size, ...this.#settings() }, this.#data, this.box);
  }

  #read() {
    const { left } = this.#plot.cursor;
    const pointed = left >= 0 ? this.options.read(this.valueAt(left)) : "";
    if (this.output) setText(this.output, pointed || this.note || "");
  }

  #paint(painter) {
    const { ctx, bbox } = this.#plot ?? {};
    if (!ctx || this.x === BLANK) return;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    painter(ctx, bbox);
    ctx.restore();
  }

  #settings() {
    const { series, labelled, titled, under, over, cursor, plugins = [] } = this.options;
    const unit = this.#rem;
    const font = `${Math.round(0.82 * unit)}px ${getComputedStyle(this.box).fontFamily}`;
    const axis = (name, more) => ({
      font,
      labelFont: font,
      labelSize: 1.2 * unit,
      labelGap: 0,
      gap: 3,
      lineGap: 1.15,
      space: 1,
      stroke: () => colour("quiet"),
      grid: { stroke: () => colour("grid"), width: 1 },
      ticks: { show: false },
      splits: () => this[name].ticks.map((tick) => share(tick, this[name])),
      values: () => (name === "y" || labelled ? this[name].labels : []),
      ...more,
    });
    const whole = { time: false, range: () => [0, 1] };
    return {
      padding: [0.45 * unit, 0.9 * unit, labelled ? 0 : 0.45 * unit, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, setScale: false }, ...cursor },
      scales: { x: whole, y: whole },
      axes: [
        axis("x", {
          size: () => (labelled ? (this.x.lines ?? 1) * unit + 4 : 0),
          label: titled ? () => this.x.title : null,
        }),
        axis("y", { size: 4 * unit, label: () => this.y.title }),
      ],
      series: [
        {},
        ...series.map(({ name, ...style }) => ({
          stroke: () => colour(name),
          width: 1,
          pxAlign: 0,
          points: { show: false },
          ...style,
        })),
      ],
      plugins,
      hooks: {
        drawAxes: [() => this.#paint(under)],
        draw: [() => this.#paint(over)],
        setCursor: [() => this.#plot && this.#read()],
      },
    };
  }
}
