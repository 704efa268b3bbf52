// Numbers and times as people read them. Null is a figure that is not known.

const UNKNOWN = "–";
const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

const signed = (text) =>
  text
    .replace(/^-(?=[0.]*$)/, "")
    .replaceAll("-", "−")
    .replace("e+", "e");

export const count = (value) => (value == null ? UNKNOWN : value.toLocaleString("en-US"));

export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export const fixed = (value, decimals) =>
  value == null ? UNKNOWN : signed(value.toFixed(decimals));

export function number(value, digits = 5) {
  if (value == null) return UNKNOWN;
  const rounded = Number(value.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e7);
  return signed(plain ? String(rounded) : rounded.toExponential());
}

// Never 0% while something was lost, nor 100% while something came.
export function percent(share) {
  if (share == null) return UNKNOWN;
  if (share > 1e-9 && share < 0.001) return "<0.1%";
  if (share > 0.99 && share < 1 - 1e-9) return ">99%";
  return `${(100 * share).toFixed(share > 1e-9 && share < 0.0995 ? 1 : 0)}%`;
}

export function duration(seconds) {
  const units = [
    ["years", 31557600],
    ["days", 86400],
    ["h", 3600],
    ["min", 60],
    ["s", 1],
    ["ms", 1e-3],
  ];
  const [unit, size] = units.find(([, size]) => seconds >= (size > 1 ? 2 : 1) * size) ?? [
    "µs",
    1e-6,
  ];
  return `${number(seconds / size, 3)} ${unit}`;
}

export const elapsed = (seconds) =>
  seconds < 120 ? `${Math.floor(seconds)} s` : duration(seconds);

export function powerOfTen(exponent) {
  const digits = [...String(Math.abs(exponent))].map((digit) => SUPERSCRIPTS[digit]).join("");
  return `10${exponent < 0 ? "⁻" : ""}${digits}`;
}

export function time(seconds, { dated, step, unit }) {
  const decimals = Math.min(9, Math.max(0, Math.ceil(-Math.log10(step) - 1e-9)));
  const date = new Date(Math.round(1000 * seconds));
  if (!dated || Number.isNaN(date.getTime()))
    return `${fixed(seconds, decimals)} ${unit}`.trimEnd();
  return date
    .toISOString()
    .replace("T", " ")
    .slice(0, decimals ? -1 : -5);
}

// Enough digits to tell apart values that are `step` apart.
export function within(value, step) {
  if (value == null || value === 0) return number(value);
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(step) + 1e-9) + 1;
  return number(value, Math.min(16, Math.max(1, digits)));
}
