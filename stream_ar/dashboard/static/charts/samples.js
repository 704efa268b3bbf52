// The charts of samples: the signal, its losses and the whitened signal.

import * as format from "../format.js";
import { colour } from "../theme.js";
import { BLANK, extent, linearAxis, steadyRange } from "./axes.js";
import { anchored, binAt, centres, runs, twice, zigzag } from "./bins.js";
import { TimeChart } from "./timeline.js";

// Dots for samples that have no neighbour to be joined to, and for all once they stand apart.
function paintDots(chart, context, [lows, highs], name) {
  const at = centres(chart.story.trace.edges);
  const apart = chart.width > 6 * (chart.story.stop - chart.story.start);
  const radius = (apart ? 2.2 : 1) * devicePixelRatio;
  context.fillStyle = colour(name);
  context.beginPath();
  lows.forEach((low, bin) => {
    const alone = lows[bin - 1] == null && lows[bin + 1] == null;
    if (low === null || low !== highs[bin] || !(apart || alone)) return;
    const [left, top] = [chart.left(at[bin]), chart.top(low)];
    if (name === "filled") return context.rect(left - radius, top - radius, 2 * radius, 2 * radius);
    context.moveTo(left, top);
    context.arc(left, top, radius, 0, 2 * Math.PI);
  });
  context.fill();
}

// The area between a curve's extremes, without which a dense line would shimmer.
function paintArea(chart, context, [lows, highs], name, opacity) {
  const lefts = centres(chart.story.trace.edges).map((index) => chart.left(index));
  const top = (value) => Math.max(-1e4, Math.min(1e4, chart.top(value)));
  Object.assign(context, { fillStyle: colour(name), globalAlpha: opacity });
  context.beginPath();
  for (const bins of runs(lows)) {
    context.moveTo(lefts[bins[0]], top(lows[bins[0]]));
    for (const bin of bins) context.lineTo(lefts[bin], top(highs[bin]));
    for (const bin of bins.toReversed()) context.lineTo(lefts[bin], top(lows[bin]));
  }
  context.fill();
  context.globalAlpha = 1;
}

function words([lows, highs], bin, { low, high }) {
  const text = (value) => format.within(value, (high - low) / 1000);
  return lows[bin] === highs[bin] ? text(lows[bin]) : `${text(lows[bin])} to ${text(highs[bin])}`;
}

export function signalChart(figure, view) {
  const chart = new TimeChart(figure, view, {
    group: "samples",
    series: [
      { name: "filled", width: 1.25 },
      { name: "measured", width: 1.25 },
    ],
    flagged: true,
    under: (context) =>
      paintArea(chart, context, anchored(chart.story.trace.band, chart.story.trace), "band", 1),
    over(context) {
      paintArea(chart, context, chart.story.trace.measured, "measured", 0.9);
      for (const name of ["filled", "measured"])
        paintDots(chart, context, chart.story.trace[name], name);
    },
    read(index) {
      if (!chart.story) return "";
      const { trace, axis, times, unit } = chart.story;
      const bin = binAt(trace, index);
      const time = format.time(times[bin], axis);
      if (trace.measured[0][bin] !== null)
        return `${time}: ${words(trace.measured, bin, chart.y)} ${unit}`;
      if (trace.filled[0][bin] === null) return `${time}: lost`;
      const error = format.number(trace.band[1][bin] - trace.filled[1][bin], 2);
      return `${time}: ${words(trace.filled, bin, chart.y)} ± ${error} ${unit}, filled`;
    },
  });
  const show = (story) => {
    const { trace } = story;
    const values = extent([...trace.measured, ...trace.filled]);
    if (!values) return chart.showStory(story, { y: BLANK, empty: "Every sample here was lost" });
    // A wide band may leave the chart, rather than flatten the signal.
    const [bandLow, bandHigh] = extent([...trace.band, values]);
    const room = (values[1] - values[0]) / 4;
    const range = [Math.max(bandLow, values[0] - room), Math.min(bandHigh, values[1] + room)];
    return chart.showStory(story, {
      y: linearAxis(steadyRange(range, chart.y), chart.rows, story.unit.slice(0, 24) || "value"),
      at: twice(centres(trace.edges)),
      series: [zigzag(anchored(trace.filled, trace)), zigzag(trace.measured)],
    });
  };
  return { chart, show };
}

export function lossChart(figure, view) {
  const chart = new TimeChart(figure, view, {
    group: "samples",
    under(context) {
      const { edges, lost } = chart.story.trace;
      context.fillStyle = colour("filled");
      context.beginPath();
      lost.forEach((share, bin) => {
        const [left, right] = [chart.left(edges[bin] - 0.5), chart.left(edges[bin + 1] - 0.5)];
        if (share) context.rect(left, chart.top(0), right - left, chart.top(share) - chart.top(0));
      });
      context.fill();
    },
  });
  const y = { low: 0, high: 1, ticks: [0, 1], labels: ["0", "100%"], title: "lost" };
  return { chart, show: (story) => chart.showStory(story, { y }) };
}

export function whitenedChart(figure, view) {
  const chart = new TimeChart(figure, view, {
    group: "samples",
    series: [{ name: "whitened" }],
    labelled: true,
    titled: true,
    flagged: true,
    over(context) {
      paintArea(chart, context, chart.story.trace.whitened, "whitened", 0.9);
      paintDots(chart, context, chart.story.trace.whitened, "whitened");
    },
    read(index) {
      const { trace } = chart.story ?? {};
      const bin = trace && binAt(trace, index);
      return trace?.whitened[0][bin] == null ? "" : `${words(trace.whitened, bin, chart.y)} σ`;
    },
  });
  const show = (story) => {
    const { whitened, edges } = story.trace;
    const values = extent(whitened);
    if (!values) return chart.showStory(story, { y: BLANK, empty: "Nothing is whitened here" });
    const reach = Math.max(4, -values[0], values[1]);
    return chart.showStory(story, {
      y: linearAxis(steadyRange([-reach, reach], chart.y), chart.rows + 1, "σ"),
      at: twice(centres(edges)),
      series: [zigzag(whitened)],
    });
  };
  return { chart, show };
}
