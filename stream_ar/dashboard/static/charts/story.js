// One channel's story: its heading and all its charts.

import { byId, setText } from "../dom.js";
import * as format from "../format.js";
import { BLANK } from "./axes.js";
import { coefficientChart, densityChart } from "./models.js";
import { lossChart, signalChart, whitenedChart } from "./samples.js";
import { spectrogramChart } from "./spectrogram.js";

export class Story {
  #parts;

  constructor(view) {
    this.#parts = [
      signalChart(byId("signal"), view),
      lossChart(byId("loss"), view),
      whitenedChart(byId("whitened"), view),
      spectrogramChart(byId("spectrogram"), view),
      coefficientChart(byId("coefficients"), view),
      densityChart(byId("density")),
    ];
  }

  get width() {
    return Math.max(100, this.#parts[0].chart.width);
  }

  // `story` is null if the run has no such channel. `alert` is the one that the user chose, if any.
  show(story, alert) {
    if (story === null) return this.#clear();
    const { name, start, stop, axis, trace } = story;
    story.marks.chosen = alert && [name, ""].includes(alert.channel) ? [alert.index] : [];
    const widest = Math.max(...trace.edges.slice(1).map((edge, bin) => edge - trace.edges[bin]));
    const detail = widest > 1 ? `min and max of every ${format.count(widest)}` : "each one shown";
    const [first, last] = axis.ends;
    const sameDay = axis.dated && last.length > 10 && first.slice(0, 10) === last.slice(0, 10);
    const stretch = `${first} to ${sameDay ? last.slice(11) : last} · ${format.counted(stop - start, "sample")}, ${detail}`;
    byId("channel").classList.toggle("dated", axis.dated);
    setText(byId("name"), name);
    setText(byId("stretch"), stretch);
    byId("stretch").title = stretch;
    setText(byId("band"), `±${trace.sigmas}σ`);
    for (const part of this.#parts) part.show(story);
  }

  #clear() {
    setText(byId("name"), "No channel yet");
    setText(byId("stretch"), "");
    for (const { chart } of this.#parts) {
      chart.story = null;
      chart.show({ x: BLANK, y: BLANK });
    }
  }
}
