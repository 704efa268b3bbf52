// Asks the server one question again and again, and never before the last answer is drawn.

const PATIENCE = 8000; // milliseconds before an unanswered question counts as a failure
const RETRY = 1000;

export class Poll {
  #wake = () => {};
  #hurried = false;

  // `question` gives the query's parameters, or null while there is nothing to ask.
  constructor(path, interval, { question, answered, failed = () => {} }) {
    Object.assign(this, { path, interval, question, answered, failed });
    document.addEventListener("visibilitychange", () => this.hurry());
  }

  // Ask at once: the question has changed.
  hurry() {
    this.#hurried = true;
    this.#wake();
  }

  async run() {
    for (;;) {
      this.#hurried = false;
      const query = this.question();
      const reached = query === null || (await this.#ask(query));
      if (this.#hurried) continue;
      await new Promise((wake) => {
        this.#wake = wake;
        setTimeout(wake, reached && !document.hidden ? this.interval : RETRY);
      });
    }
  }

  async #ask(query) {
    const given = Object.entries(query).filter(([, value]) => value !== null);
    let answer;
    try {
      const signal = AbortSignal.timeout(PATIENCE);
      const response = await fetch(`${this.path}?${new URLSearchParams(given)}`, { signal });
      answer = await response.json();
    } catch {
      this.failed();
      return false;
    }
    try {
      this.answered(answer, query);
    } catch (error) {
      reportError(error); // one frame that cannot be drawn must not stop a page on a wall
    }
    return true;
  }
}
