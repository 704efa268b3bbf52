// Ranges and ticks. An axis is `{ low, high, ticks, labels, title }`.

import * as format from "../format.js";

export const BLANK = { low: 0, high: 1, ticks: [], labels: [], title: "" };

export function extent(arrays) {
  let [low, high] = [Infinity, -Infinity];
  for (const array of arrays) {
    for (const value of array) {
      if (value !== null && value < low) low = value;
      if (value !== null && value > high) high = value;
    }
  }
  return low <= high ? [Math.max(low, -1e300), Math.min(high, 1e300)] : null;
}

// A range with some air around the data. The last one stays while it fits, so that axes hold still.
export function steadyRange([low, high], last) {
  const fits = last && last.low <= low && high <= last.high;
  if (fits && high - low > 0.7 * (last.high - last.low)) return [last.low, last.high];
  const air = Math.max(0.07 * (high - low), 1e-13 * Math.abs(high));
  const margin = high > low ? air : 0.01 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= 0.999 * least);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  const length = Math.min(40, Math.floor(high / step) - first + 1);
  return Array.from({ length }, (_, number) => (first + number) * step);
}

// Labels stay short: a common offset or power of ten moves into the title.
export function linearAxis([low, high], most, title) {
  let step = roundStep((high - low) / Math.max(2, most));
  if (multiples(step, low, high).length < 2) step = roundStep(step / 2.5);
  const ticks = multiples(step, low, high);
  const size = Math.max(Math.abs(low), Math.abs(high));
  const coarse = 10 ** Math.ceil(Math.log10(high - low));
  const offset = size / step > 1e5 ? coarse * Math.floor(low / coarse) : 0;
  const reach = offset ? high - offset : size;
  const exponent = reach >= 1e6 || step < 1e-4 ? Math.floor(Math.log10(reach)) : 0;
  const scale = 10 ** exponent;
  const decimals = Math.max(0, -Math.floor(Math.log10(step / scale) + 1e-9));
  const labels = ticks.map((tick) => format.fixed((tick - offset) / scale, decimals));
  if (exponent) title += ` ×${format.powerOfTen(exponent)}`;
  if (offset) title += ` ${offset > 0 ? "+" : "−"} ${format.within(Math.abs(offset), coarse)}`;
  return { low, high, ticks, labels, title };
}

// For values that are given as their logarithms to base 10.
export function logAxis([low, high], most, title) {
  const decades = Math.max(1, Math.ceil((high - low) / Math.max(2, most)));
  const between = most > 1.5 * (high - low) ? [2, 3, 4, 5, 6, 7, 8, 9].map(Math.log10) : [];
  const ticks = multiples(decades, low - 1, high)
    .flatMap((tick) => [tick, ...between.map((part) => tick + part)])
    .filter((tick) => low - 1e-9 <= tick && tick <= high);
  const label = -3 < low && high < 4 ? (tick) => format.number(10 ** tick) : format.powerOfTen;
  const labels = ticks.map((tick) => (Number.isInteger(tick) ? label(tick) : ""));
  return { low, high, ticks, labels, title };
}
