// One channel's story: its heading and all its charts.

import { byId, setText } from "../dom.js";
import * as format from "../format.js";
import { BLANK } from "./axes.js";
import { coefficientChart, densityChart } from "./models.js";
import { lossChart, signalChart, whitenedChart } from "./samples.js";
import { spectrogramChart } from "./spectrogram.js";

export class Story {
  #ofSamples;
  #ofModels;

  constructor(view) {
    this.#ofSamples = [
      signalChart(byId("signal"), view),
      lossChart(byId("loss"), view),
      whitenedChart(byId("whitened"), view),
    ];
    this.#ofModels = [
      spectrogramChart(byId("spectrogram"), view),
      coefficientChart(byId("coefficients"), view),
      densityChart(byId("density")),
    ];
  }

  // The pixels that the server should fill: along time, and up the spectrogram.
  get size() {
    const { width, height } = this.#ofModels[0].chart;
    return { width: Math.max(1, width), height: Math.max(1, height) };
  }

  // `story` is null if the run has no such channel. `alert` is the one that the user chose, if any.
  show(story, alert) {
    if (story === null) return this.#clear();
    const { name, unit, samples, models } = story;
    const { start, stop, axis, trace } = samples;
    const chosen = alert && [name, ""].includes(alert.channel) ? [alert.index] : [];
    const focus = models.stop - models.start > stop - start ? [start, stop] : null;
    const widest = Math.max(...trace.edges.slice(1).map((edge, bin) => edge - trace.edges[bin]));
    const detail = widest > 1 ? `min and max of every ${format.count(widest)}` : "each one shown";
    const [first, last] = axis.ends;
    const sameDay = axis.dated && last.length > 10 && first.slice(0, 10) === last.slice(0, 10);
    const stretch = `${first} to ${sameDay ? last.slice(11) : last} · ${format.counted(stop - start, "sample")}, ${detail}`;
    setText(byId("name"), name);
    setText(byId("stretch"), stretch);
    byId("stretch").title = stretch;
    setText(byId("band"), `±${trace.sigmas}σ`);
    for (const part of this.#ofSamples) part.show({ ...samples, unit, chosen });
    for (const part of this.#ofModels) part.show({ ...models, unit, chosen, focus });
  }

  #clear() {
    setText(byId("name"), "No channel yet");
    setText(byId("stretch"), "");
    for (const { chart } of [...this.#ofSamples, ...this.#ofModels]) {
      chart.story = null;
      chart.show({ x: BLANK, y: BLANK });
    }
  }
}
