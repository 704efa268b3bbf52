// Light or dark: the system's choice, until the user makes one.

const KEY = "stream-ar-theme";
const root = document.documentElement;
const system = matchMedia("(prefers-color-scheme: dark)");
let choice = null;

export const colour = (name) => getComputedStyle(root).getPropertyValue(`--${name}`).trim();

function apply() {
  root.dataset.theme = choice ?? (system.matches ? "dark" : "light");
  dispatchEvent(new Event("themechange"));
}

export function toggleTheme() {
  choice = root.dataset.theme === "dark" ? "light" : "dark";
  apply();
  try {
    localStorage.setItem(KEY, choice);
  } catch {
    // Without storage the choice lasts until the page is closed.
  }
}

try {
  choice = localStorage.getItem(KEY);
} catch {
  // As above.
}
system.addEventListener("change", apply);
apply();
