// The charts of models: the coefficients over time, and the power spectral density.

import * as format from "../format.js";
import { BLANK, extent, linearAxis, logAxis, steadyRange } from "./axes.js";
import { placeAfter } from "./bins.js";
import { Chart } from "./chart.js";
import { TimeChart } from "./timeline.js";

const NO_MODEL = "No model here yet";
// Dashes tell apart the later colours, which are closer for some eyes.
const COEFFICIENTS = [[], [], [], [6, 3], [6, 3], [2, 2]].map((dash, n) => ({
  name: `a${n + 1}`,
  dash,
}));

export function coefficientChart(figure, view) {
  const keys = COEFFICIENTS.map(({ name, dash }) => {
    const key = Object.assign(document.createElement("li"), { textContent: name, hidden: true });
    key.style.setProperty("--key", `var(--${name})`);
    key.style.setProperty("--dash", dash.length ? (dash[0] > 2 ? "dashed" : "dotted") : "solid");
    return key;
  });
  figure.querySelector(".legend").append(...keys);

  const chart = new TimeChart(figure, view, {
    group: "models",
    series: COEFFICIENTS.map((style) => ({ ...style, width: 1.5 })),
    labelled: true,
    titled: true,
    read(index) {
      const { indices, coefficients } = chart.story ?? {};
      return coefficients
        ?.map((values) => format.fixed(values[placeAfter(indices, index)], 3))
        .join(", ");
    },
  });
  const show = (story) => {
    const { indices, coefficients = [], order } = story;
    keys.forEach((key, n) => (key.hidden = n >= coefficients.length));
    if (!coefficients.length) {
      return chart.showStory(story, {
        y: BLANK,
        empty: indices ? "Order 0: nothing to predict from" : NO_MODEL,
      });
    }
    // The first and the last model reach to the edges, as they do in the spectrogram.
    const at = [
      Math.min(story.start - 1, indices[0]),
      ...indices,
      Math.max(story.stop, indices.at(-1)),
    ];
    return chart.showStory(story, {
      y: linearAxis(steadyRange(extent([...coefficients, [0]]), chart.y), chart.rows + 1, "value"),
      at,
      series: coefficients.map((values) => [values[0], ...values, values.at(-1)]),
      note: order > keys.length ? `the first ${keys.length} of ${order}` : `order ${order}`,
    });
  };
  return { chart, show };
}

export function densityChart(figure) {
  let words = () => "";
  const chart = new Chart(figure, {
    series: [
      { name: "quiet", dash: [4, 3] },
      { name: "measured", width: 1.75 },
    ],
    labelled: true,
    titled: true,
    read: (logFrequency) => words(logFrequency),
  });
  const show = (models) => {
    const { unit } = models;
    const series = models.densities?.map((row) =>
      row.map((level) => (level === null ? null : level / 10)),
    );
    const levels = series && extent(series);
    words = () => "";
    if (!levels)
      return chart.show({ x: BLANK, y: BLANK, empty: series ? "No spectrum" : NO_MODEL });
    const at = models.frequencies.map(Math.log10);
    const squared = `${/^\p{L}*$/u.test(unit) ? unit.slice(0, 24) || "unit" : `(${unit.slice(0, 24)})`}²/Hz`;
    const wordsAt = (band) => {
      const density = series[1][band] === null ? null : 10 ** series[1][band];
      return `${format.number(models.frequencies[band], 3)} Hz: ${format.number(density, 3)} ${squared}`;
    };
    words = (logFrequency) => wordsAt(placeAfter(at, logFrequency));
    const middle = (levels[0] + levels[1]) / 2; // two decades at least, so that flat looks flat
    const range = [Math.min(levels[0], middle - 1), Math.max(levels[1], middle + 1)];
    const peak = series[1].indexOf(extent([series[1]])?.[1]);
    return chart.show({
      x: logAxis([2 * at[0] - at[1], at.at(-1)], 6, "frequency (Hz)"),
      y: logAxis(steadyRange(range, chart.y), chart.rows, squared),
      at,
      series,
      note: `AR(${models.order})${peak > 0 ? `, peak at ${wordsAt(peak)}` : ""}`,
    });
  };
  return { chart, show };
}
