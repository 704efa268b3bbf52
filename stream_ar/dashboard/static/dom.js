// Changes to the document. Whatever comes from the stream enters it as text, and only here.

export const byId = (id) => document.getElementById(id);

// Text that is already there is left alone, so that a selection and a screen reader's place hold.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setTexts(parent, texts) {
  for (const [name, text] of Object.entries(texts)) setText(parent.querySelector(`.${name}`), text);
}

// A list whose elements last as long as their items, and so keep the focus through an update.
export class Rows {
  #rows = new Map();

  constructor(parent, template, { key, fill, choose }) {
    Object.assign(this, { parent, template, key, fill, choose, items: [] });
  }

  show(items) {
    const focused = document.activeElement;
    const before = this.#rows;
    this.items = items;
    this.#rows = new Map(
      items.map((item) => [this.key(item), before.get(this.key(item)) ?? this.#make(item)]),
    );
    for (const [key, row] of before) if (!this.#rows.has(key)) row.remove();
    items.forEach((item, place) => {
      const row = this.#rows.get(this.key(item));
      this.fill(row, item);
      const there = this.parent.children[place] ?? null;
      if (there !== row) this.parent.insertBefore(row, there);
    });
    if (focused !== document.activeElement) focused.focus({ preventScroll: true });
  }

  mark(chosen) {
    for (const [key, row] of this.#rows) row.setAttribute("aria-current", key === chosen);
  }

  // Choose the item `by` places after the marked one, or the first if none is marked.
  step(by) {
    const rows = [...this.parent.children];
    const place = rows.findIndex((row) => row.getAttribute("aria-current") === "true");
    const next = place < 0 ? 0 : place + by;
    if (!rows[next]) return;
    rows[next].scrollIntoView({ block: "nearest" });
    this.choose(this.items[next]);
  }

  #make(item) {
    const row = this.template.content.firstElementChild.cloneNode(true);
    row.addEventListener("click", () => this.choose(item));
    return row;
  }
}
