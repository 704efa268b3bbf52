// Which channel is shown, and which stretch of it. The address holds both, for links and reloads.

const FEWEST_SAMPLES = 16;
const AROUND_ALERT = 1000; // samples; an alert's evidence lies mostly after its onset

export class View extends EventTarget {
  channel = null;
  chosen = false; // by the user; until then the page shows the worst channel
  span = null; // in samples; null is the first view, and Infinity the whole run
  stop = null; // null follows the newest sample
  moment = null; // the onset of the last alert shown, which zooming keeps in view
  run = { start: 0, stop: 0, window: 1000, live: true };

  constructor() {
    super();
    this.#read();
    addEventListener("hashchange", () => {
      this.#read();
      this.#changed();
    });
  }

  get paused() {
    return this.stop !== null;
  }

  // The samples to ask for, or null for all of them.
  get wanted() {
    const span = this.span ?? (this.run.live ? this.run.window : Infinity);
    return span === Infinity ? null : span;
  }

  get range() {
    const whole = this.run.stop - this.run.start;
    const span = Math.min(this.wanted ?? whole, whole);
    const stop = Math.max(Math.min(this.stop ?? Infinity, this.run.stop), this.run.start + span);
    return { start: stop - span, stop, span, whole };
  }

  select(channel) {
    Object.assign(this, { channel, chosen: true });
    this.#changed();
  }

  show(start, stop) {
    const missing = Math.max(0, FEWEST_SAMPLES - (stop - start));
    this.span = Math.round(stop - start + missing);
    this.stop = Math.max(1, Math.round(stop + missing / 2));
    this.#changed();
  }

  showMoment(index) {
    this.moment = index;
    this.show(index - 0.4 * AROUND_ALERT, index + 0.6 * AROUND_ALERT);
  }

  // Scale the span about a sample. Without one, a view that follows keeps following.
  zoom(factor, about = null) {
    const { start, stop, span, whole } = this.range;
    if (factor > 1 && span * factor >= whole) return this.showAll();
    const wanted = Math.max(FEWEST_SAMPLES, Math.round(span * factor));
    if (about === null && !this.paused && this.run.live) return this.#follow(wanted);
    const inView = this.moment !== null && start <= this.moment && this.moment < stop;
    const centre = about ?? (inView ? this.moment : (start + stop) / 2);
    const first = centre - ((centre - start) * wanted) / Math.max(1, span);
    return this.show(first, first + wanted);
  }

  pan(share) {
    const { stop, span } = this.range;
    this.#moveTo(stop + share * span);
  }

  // Where the stretch lies in the run, from 0 to 1.
  get position() {
    const { start, span, whole } = this.range;
    return whole > span ? (start - this.run.start) / (whole - span) : 1;
  }

  set position(share) {
    const { span, whole } = this.range;
    this.#moveTo(this.run.start + span + share * (whole - span));
  }

  togglePause() {
    const { start, stop } = this.range;
    if (this.paused) this.#follow(this.span);
    else if (stop > start) this.show(start, stop);
  }

  showAll() {
    this.#follow(Infinity);
  }

  reset() {
    this.#follow(null);
  }

  #follow(span) {
    Object.assign(this, { span, stop: null });
    this.#changed();
  }

  #moveTo(wanted) {
    const { span } = this.range;
    const stop = Math.max(Math.min(wanted, this.run.stop), this.run.start + span);
    if (span) this.show(stop - span, stop);
  }

  #read() {
    const saved = new URLSearchParams(location.hash.slice(1));
    const whole = (name) => (/^[1-9]\d{0,15}$/.test(saved.get(name)) ? +saved.get(name) : null);
    this.channel = saved.get("channel");
    this.chosen = this.channel !== null;
    this.span = saved.get("span") === "Infinity" ? Infinity : whole("span");
    this.stop = whole("stop");
  }

  #changed() {
    this.chosen ||= this.paused && this.channel !== null;
    const saved = { channel: this.chosen ? this.channel : null, span: this.span, stop: this.stop };
    const hash = new URLSearchParams(Object.entries(saved).filter(([, value]) => value !== null));
    this.dispatchEvent(new Event("change"));
    history.replaceState(null, "", hash.size ? `#${hash}` : location.pathname);
  }
}
