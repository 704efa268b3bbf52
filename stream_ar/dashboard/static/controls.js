// Binds the buttons and the keys to what they do.

import { byId, setText } from "./dom.js";
import { toggleTheme } from "./theme.js";

export function bindControls({ view, channels, alerts, toggleLinear }) {
  // The button's id if there is one, the keys, and the action.
  const controls = [
    ["pause", [" "], () => byId("pause").disabled || view.togglePause()],
    ["zoom-in", ["+", "="], () => view.zoom(1 / 2)],
    ["zoom-out", ["-"], () => view.zoom(2)],
    ["earlier", ["arrowleft"], () => view.pan(-1 / 4)],
    ["later", ["arrowright"], () => view.pan(1 / 4)],
    ["all", ["a"], () => view.showAll()],
    ["linear", ["l"], toggleLinear],
    ["theme", ["t"], toggleTheme],
    ["help", ["?"], () => byId("keys").showModal()],
    ["close-keys", [], () => byId("keys").close()],
    [null, ["0"], () => view.reset()],
    [null, ["j"], () => channels.rows.step(1)],
    [null, ["k"], () => channels.rows.step(-1)],
    [null, ["n"], () => alerts.rows.step(1)],
    [null, ["p"], () => alerts.rows.step(-1)],
    [null, ["/"], () => byId("search").select()],
  ];
  for (const [id, , act] of controls) if (id) byId(id).addEventListener("click", act);
  byId("position").addEventListener("input", ({ target }) => {
    view.position = target.value / target.max;
  });
  addEventListener("keydown", (event) => {
    const control = controls.find(([, keys]) => keys.includes(event.key.toLowerCase()));
    if (!control || belongsToBrowser(event)) return;
    event.preventDefault();
    control[2]();
  });
  // After a click the focus is let go, or Space would press that button again instead of pausing.
  addEventListener("click", ({ detail, target }) => detail && target.closest("button")?.blur());
}

function belongsToBrowser({ key, target, ctrlKey, metaKey, altKey }) {
  if (ctrlKey || metaKey || altKey || byId("keys").open || target.id === "search") return true;
  if (key === " ") return target.matches("button, [type=checkbox]");
  return key.startsWith("Arrow") && target.id === "position";
}

export function showControls(view, ended) {
  const { span, whole } = view.range;
  const moving = view.run.live && !ended;
  setText(byId("pause"), moving && view.paused ? "Resume" : "Pause");
  byId("pause").classList.toggle("paused", moving && view.paused);
  byId("pause").disabled = !moving;
  byId("pause").hidden = !view.run.live;
  byId("position").disabled = span >= whole;
  byId("position").value = view.position * byId("position").max;
}
