// The overview: a page of channels, the worst first, and the search.

import { runs } from "./charts/bins.js";
import { byId, Rows, setText, setTexts } from "./dom.js";
import * as format from "./format.js";

export class Channels {
  page = 0;

  constructor({ choose, changed }) {
    this.rows = new Rows(byId("channels"), byId("channel-row"), {
      key: (channel) => channel.name,
      choose: (channel) => choose(channel.name),
      fill,
    });
    const turnTo = (page) => {
      this.page = Math.max(0, page);
      byId("channels").closest(".scroll").scrollTop = 0;
      changed();
    };
    byId("search").addEventListener("input", () => turnTo(0));
    byId("search").addEventListener("keydown", ({ key, target }) => {
      if (key === "Enter" && this.rows.items.length) choose(this.rows.items[0].name);
      if (key === "Enter" || key === "Escape") target.blur();
    });
    byId("page-before").addEventListener("click", () => turnTo(this.page - 1));
    byId("page-after").addEventListener("click", () => turnTo(this.page + 1));
  }

  get search() {
    return byId("search").value;
  }

  show({ count, states, found, page, pages, rows }) {
    this.rows.show(rows);
    const present = Object.entries(states).filter(([, number]) => number);
    const words = ([state, number]) =>
      `${format.count(number)} ${state === "alert" ? "in alert" : state}`;
    const summary = present.map(words).join(" · ");
    setText(byId("overview-title"), count ? format.counted(count, "channel") : "Channels");
    setText(byId("states"), summary);
    byId("states").title = summary;
    setText(byId("no-channels"), count ? "No channel matches." : "No sample has come yet.");
    byId("no-channels").hidden = found > 0;
    setText(byId("page"), `Page ${page + 1} of ${format.count(pages)}`);
    byId("pages").hidden = pages < 2;
    byId("page-before").disabled = page === 0;
    byId("page-after").disabled = page === pages - 1;
  }
}

function fill(row, channel) {
  row.dataset.state = channel.state;
  row.title = channel.name;
  setTexts(row, {
    name: channel.name,
    state: channel.state,
    value: channel.value === null ? "" : `${format.number(channel.value)} ${channel.unit}`,
    loss: format.percent(channel.loss),
    whiteness: format.fixed(channel.whiteness, 2),
    alerts: format.count(channel.alerts),
  });
  row.querySelector("path").setAttribute("d", trendPath(...channel.trend));
}

// An outline around each unbroken run of bins.
function trendPath(lows, highs) {
  const point = (values) => (bin) =>
    `${((100 * (bin + 0.5)) / lows.length).toFixed(1)} ${100 - values[bin]}`;
  const outline = (bins) =>
    `M${[...bins.map(point(highs)), ...bins.toReversed().map(point(lows))].join("L")}Z`;
  return runs(lows).map(outline).join("");
}
