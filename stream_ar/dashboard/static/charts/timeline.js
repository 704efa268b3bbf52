// What the charts along time share: zooming, the marks of alerts and breaks, and a cursor for each
// `group` that has the same stretch.

import { colour } from "../theme.js";
import { Chart } from "./chart.js";

export class TimeChart extends Chart {
  constructor(figure, view, options) {
    const select = (plot) => {
      const { left, width } = plot.select;
      if (width < 4) return;
      plot.setSelect({ width: 0, height: 0 }, false);
      view.show(this.valueAt(left) + 0.5, this.valueAt(left + width) + 0.5);
    };
    const listen = ({ over }) => {
      over.addEventListener("dblclick", () => view.reset());
      over.addEventListener("wheel", (event) => {
        if (!event.ctrlKey && !event.metaKey) return;
        event.preventDefault();
        const notches = Math.max(-1, Math.min(1, event.deltaY / 50));
        view.zoom(1.5 ** notches, this.valueAt(event.offsetX));
      });
    };
    super(figure, {
      ...options,
      cursor: {
        drag: { x: true, setScale: false, dist: 4 },
        sync: { key: options.group, filters: { pub: (type) => type === "mousemove" } },
      },
      plugins: [{ hooks: { setSelect: select, init: listen } }],
      over: (context, box) => {
        options.over?.(context, box);
        this.#mark(context, box, options.flagged);
      },
    });
  }

  showStory(story, content) {
    this.story = story;
    const { ticks, labels, label: title, dated } = story.axis;
    const [low, high] = [story.start - 0.5, story.stop - 0.5];
    this.show({ x: { low, high, ticks, labels, title, lines: dated ? 2 : 1 }, ...content });
  }

  #mark(context, box, flagged) {
    const {
      marks: { alerts, breaks },
      chosen,
      focus,
    } = this.story;
    const pixel = devicePixelRatio;
    const rule = (indices, name, alpha, dash, width = 1) => {
      Object.assign(context, {
        strokeStyle: colour(name),
        globalAlpha: alpha,
        lineWidth: width * pixel,
      });
      context.setLineDash(dash.map((length) => length * pixel));
      context.beginPath();
      for (const index of indices) {
        context.moveTo(Math.round(this.left(index)) + 0.5, box.top);
        context.lineTo(Math.round(this.left(index)) + 0.5, box.top + box.height);
      }
      context.stroke();
    };
    rule(
      breaks.map((index) => index - 0.5),
      "quiet",
      0.9,
      [1, 3],
    );
    if (alerts.length <= 10) rule(alerts, "alert", 0.45, [4, 4]);
    rule(chosen, "alert", 0.9, [4, 4], 1.5);
    if (focus) {
      const [left, right] = focus.map((index) => this.left(index - 0.5));
      const width = Math.max(2 * pixel, right - left);
      Object.assign(context, {
        strokeStyle: colour("text"),
        globalAlpha: 0.7,
        lineWidth: 1.5 * pixel,
      });
      context.setLineDash([]);
      context.strokeRect(
        Math.min(left, right - width),
        box.top + pixel,
        width - pixel,
        box.height - 2 * pixel,
      );
    }
    if (!flagged) return;
    Object.assign(context, { fillStyle: colour("alert"), globalAlpha: 1 });
    context.beginPath();
    for (const left of alerts.map((index) => this.left(index))) {
      context.moveTo(left - 5 * pixel, box.top);
      context.lineTo(left + 5 * pixel, box.top);
      context.lineTo(left, box.top + 8 * pixel);
    }
    context.fill();
  }
}
