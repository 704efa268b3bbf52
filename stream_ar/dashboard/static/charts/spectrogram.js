// The spectrogram: each model's density, over the samples that came since the model before it.

import { setText } from "../dom.js";
import * as format from "../format.js";
import { BLANK, linearAxis, logAxis } from "./axes.js";
import { placeAfter } from "./bins.js";
import { TimeChart } from "./timeline.js";

// Points along viridis (van der Walt and Smith, CC0), whose lightness rises evenly for every eye.
const STOPS = [
  [68, 1, 84],
  [71, 45, 123],
  [59, 82, 139],
  [44, 114, 142],
  [33, 145, 140],
  [40, 174, 128],
  [94, 201, 98],
  [173, 220, 48],
  [253, 231, 37],
];
const PALETTE = Array.from({ length: 256 }, (_, shade) => {
  const place = (shade / 256) * (STOPS.length - 1);
  const [from, to] = STOPS.slice(Math.floor(place));
  return [...from.map((part, n) => part + (to[n] - part) * (place % 1)), 255];
});

function paintShades(canvas, width, height, shadeAt) {
  Object.assign(canvas, { width, height });
  const image = new ImageData(width, height);
  for (let pixel = 0; pixel < width * height; pixel += 1) {
    image.data.set(PALETTE[shadeAt(pixel % width, Math.floor(pixel / width))], 4 * pixel);
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

export function spectrogramChart(figure, view) {
  const [lowest, scale, highest] = figure.querySelector(".scale").children;
  paintShades(scale, 256, 1, (shade) => shade);
  const columns = document.createElement("canvas"); // a pixel wide for each model
  let shades = "";

  const chart = new TimeChart(figure, view, {
    group: "models",
    over(context, box) {
      if (!chart.story.spectrogram) return;
      const { indices } = chart.story;
      const pixelOf = (index) =>
        Math.round(Math.max(box.left, Math.min(box.left + box.width, chart.left(index))));
      indices.forEach((index, model) => {
        const left = model ? pixelOf(indices[model - 1]) : box.left;
        // The newest model stands until the next one comes.
        const right = model < indices.length - 1 ? pixelOf(index) : box.left + box.width;
        context.imageSmoothingEnabled = false;
        context.drawImage(
          columns,
          model,
          0,
          1,
          columns.height,
          left,
          box.top,
          right - left,
          box.height,
        );
      });
    },
    read(index) {
      const { indices, spectrogram } = chart.story ?? {};
      if (!spectrogram) return "";
      const first = placeAfter(indices, index) * columns.height;
      const column = Array.from({ length: columns.height }, (_, band) =>
        shades.charCodeAt(first + band),
      );
      const height = (column.indexOf(Math.max(...column)) + 0.5) / columns.height;
      const peak = chart.y.low + height * (chart.y.high - chart.y.low);
      return `strongest near ${format.number(spectrogram.linear ? peak : 10 ** peak, 2)} Hz`;
    },
  });

  const show = (story) => {
    const { indices, spectrogram } = story;
    scale.parentElement.hidden = !spectrogram;
    if (!spectrogram) {
      const empty = indices ? "A constant signal has no spectrum" : "No model here yet";
      return chart.showStory(story, { y: BLANK, empty });
    }
    const { frequencies, decibels, linear } = spectrogram;
    shades = atob(spectrogram.shades);
    const bands = shades.length / indices.length;
    paintShades(columns, indices.length, bands, (model, row) =>
      shades.charCodeAt((model + 1) * bands - 1 - row),
    );
    setText(lowest, format.number(decibels[0]));
    setText(highest, `${format.number(decibels[1])} dB`);
    const y = linear
      ? linearAxis(frequencies, chart.rows, "Hz")
      : logAxis(frequencies.map(Math.log10), chart.rows + 1, "Hz");
    return chart.showStory(story, { y });
  };
  return { chart, show };
}
