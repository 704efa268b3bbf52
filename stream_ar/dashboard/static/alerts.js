// The list of alerts, the newest first. Each leads to its moment.

import { byId, Rows, setText, setTexts } from "./dom.js";
import * as format from "./format.js";

const AT_A_TIME = 50;

export class Alerts {
  most = AT_A_TIME;
  chosen = null;

  constructor({ choose, changed }) {
    this.rows = new Rows(byId("alerts"), byId("alert-row"), {
      key: (alert) => alert.number,
      choose: (alert) => {
        this.chosen = alert;
        this.rows.mark(alert.number);
        choose(alert);
      },
      fill,
    });
    byId("only-this").addEventListener("change", changed);
    byId("older").addEventListener("click", () => {
      this.most *= 2;
      changed();
    });
  }

  get onlyThisChannel() {
    return byId("only-this").checked;
  }

  show({ count, rows, more }) {
    this.rows.show(rows);
    this.rows.mark(this.chosen?.number);
    setText(byId("alert-count"), count ? `${format.count(count)} in all` : "");
    byId("no-alerts").hidden = rows.length > 0;
    byId("older").hidden = !more;
  }

  forgetChoice() {
    this.chosen = null;
    this.rows.mark(null);
  }
}

function fill(row, alert) {
  setTexts(row, {
    kind: alert.kind,
    name: alert.channel || "link",
    strength: `${format.number(alert.strength, 3)} σ`,
    text: alert.text,
    time: alert.time,
  });
}
