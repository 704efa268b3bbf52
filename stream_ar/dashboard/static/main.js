// Joins the parts of the page to each other and to the server.

import { Alerts } from "./alerts.js";
import { Channels } from "./channels.js";
import { Story } from "./charts/story.js";
import { bindControls, showControls } from "./controls.js";
import { byId } from "./dom.js";
import { showDisconnected, showLink } from "./link.js";
import { Poll } from "./poll.js";
import { View } from "./view.js";

const view = new View();
const story = new Story(view);
const channels = new Channels({
  choose(name) {
    view.select(name);
    byId("signal").scrollIntoView({ block: "nearest" });
  },
  changed: () => overviewPoll.hurry(),
});
const alerts = new Alerts({
  choose(alert) {
    view.showMoment(alert.index);
    if (alert.channel) view.select(alert.channel);
    byId("signal").scrollIntoView({ block: "nearest" });
  },
  changed: () => overviewPoll.hurry(),
});

let overview = null;
let linear = false;
let drawn = null; // the question whose answer is on the screen, if that answer cannot change

const overviewPoll = new Poll("v1/overview", 500, {
  question: () => ({
    search: channels.search,
    page: channels.page,
    channel: view.channel,
    alerts: alerts.most,
    own_alerts: alerts.onlyThisChannel ? "" : null,
  }),
  answered: showOverview,
  failed: showDisconnected,
});

const storyPoll = new Poll("v1/channel", 200, {
  question() {
    if (view.channel === null || overview === null || document.hidden) return null;
    const query = {
      name: view.channel,
      span: view.wanted,
      stop: view.stop,
      ...story.size,
      linear: linear ? "" : null,
    };
    return JSON.stringify(query) === drawn ? null : query;
  },
  answered(answer, query) {
    story.show(answer, alerts.chosen);
    if (answer && query.stop === null) view.run.stop = answer.samples.stop;
    const complete = answer && (answer.ended || answer.samples.stop >= (query.stop ?? Infinity));
    drawn = complete ? JSON.stringify(query) : null;
  },
});

function showOverview(answer, query) {
  if (overview && answer.version !== overview.version) location.reload();
  if (overview && answer.run !== overview.run) {
    drawn = null;
    alerts.rows.show([]);
    view.reset();
  }
  overview = answer;
  const { start, stop, window, live } = answer;
  view.run = { start, stop, window, live };
  if (query.channel === view.channel) followWorst(answer.channels);
  showLink(answer);
  channels.show(answer.channels);
  alerts.show(answer.alerts);
  showView();
}

// Until the user chooses, show the worst channel. A live page does not hop between equals.
function followWorst({ worst, shown }) {
  if (worst === null || worst.name === view.channel) return;
  if (shown !== null && (view.chosen || (view.run.live && shown === worst.state))) return;
  Object.assign(view, { channel: worst.name, chosen: false });
  storyPoll.hurry();
}

function showView() {
  channels.rows.mark(view.channel);
  showControls(view, overview?.link.status === "ended");
}

view.addEventListener("change", () => {
  if (!view.paused) alerts.forgetChoice();
  drawn = null;
  showView();
  storyPoll.hurry();
  if (alerts.onlyThisChannel) overviewPoll.hurry();
});

bindControls({
  view,
  channels,
  alerts,
  toggleLinear() {
    linear = !linear;
    byId("linear").setAttribute("aria-pressed", linear);
    storyPoll.hurry();
  },
});
overviewPoll.run();
storyPoll.run();
