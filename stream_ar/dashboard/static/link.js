// The header: whether data is coming, and the link's totals.

import { byId, setText } from "./dom.js";
import * as format from "./format.js";

const WORDS = {
  waiting: "Waiting for data",
  live: "Live",
  stale: "Stale",
  ended: "Stream ended",
  disconnected: "Disconnected",
};
const FILE_WORDS = { waiting: "Reading", live: "Reading", stale: "Reading", ended: "File ended" };

let answeredAt = performance.now();

function showStatus(status, word, notice) {
  document.body.dataset.status = status;
  setText(byId("status"), word);
  setText(byId("notice"), notice);
  byId("notice").hidden = !notice;
  document.title = `${word} · stream-ar`;
}

export function showLink({ link, live, title, rate, start, stop }) {
  answeredAt = performance.now();
  const stale = live && link.status === "stale";
  showStatus(
    live || link.status === "ended" ? link.status : "waiting",
    (live ? WORDS : FILE_WORDS)[link.status],
    stale ? `The data is stale: no sample has come for ${format.elapsed(link.silence)}.` : "",
  );
  const arriving = live && link.status !== "ended";
  const declared = rate >= 1 ? `${format.number(rate)} Hz` : `1 per ${format.duration(1 / rate)}`;
  const measured = link.rate === null ? "–" : `${format.number(link.rate, 3)} Hz`;
  const texts = {
    source: title,
    rate: arriving && (link.rate !== null || rate >= 1) ? measured : stop > start ? declared : "–",
    lost: link.loss === null ? "–" : `${format.count(link.lost)} (${format.percent(link.loss)})`,
    late: format.count(link.late),
    duplicates: format.count(link.duplicates),
    malformed: format.count(link.malformed),
    breaks: format.count(link.breaks),
    silence: live && link.silence !== null ? `${format.elapsed(link.silence)} ago` : "–",
  };
  for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
  byId("source").title = title;
  byId("rate").title = stop > start ? `Sampled at ${declared}` : "";
  // A file has no arrivals to count.
  for (const id of ["late", "duplicates", "malformed", "silence"]) {
    byId(id).parentElement.hidden = !live && texts[id] === "–";
  }
}

export function showDisconnected() {
  const since = format.elapsed((performance.now() - answeredAt) / 1000);
  const notice = `The data is stale: stream-ar has not answered for ${since}. Reconnecting…`;
  showStatus("disconnected", WORDS.disconnected, notice);
}
