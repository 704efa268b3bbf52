// Decimated samples. A curve is `[lows, highs]`, the extremes in each bin, with null where it has
// none. The two are equal where a bin holds one sample.

// The place of the first of some rising numbers that is above `value`, or the last place.
export function placeAfter(numbers, value) {
  const place = numbers.findIndex((number) => number > value);
  return place < 0 ? numbers.length - 1 : place;
}

export const centres = (edges) => edges.slice(1).map((edge, bin) => (edges[bin] + edge - 1) / 2);
export const twice = (values) => values.flatMap((value) => [value, value]);
export const binAt = ({ edges }, index) => Math.max(0, placeAfter(edges, index + 0.5) - 1);

// One line through both extremes of each bin, starting from the one nearer the bin before.
export function zigzag([lows, highs]) {
  let last = null;
  return lows.flatMap((low, bin) => {
    const pair =
      last !== null && last > (low + highs[bin]) / 2 ? [highs[bin], low] : [low, highs[bin]];
    last = pair[1];
    return pair;
  });
}

// Fills and their band set out from the measured samples on either side of the gap.
export function anchored(curve, { measured: [lows, highs], filled: [fills] }) {
  const beside = (bin) => lows[bin] !== null && (fills[bin - 1] != null || fills[bin + 1] != null);
  return curve.map((side) =>
    side.map((value, bin) => value ?? (beside(bin) ? (lows[bin] + highs[bin]) / 2 : null)),
  );
}

// The numbers of the bins that have a value, in unbroken runs.
export function runs(values) {
  const found = [];
  values.forEach((value, bin) => {
    if (value === null) return;
    if (values[bin - 1] == null) found.push([]);
    found.at(-1).push(bin);
  });
  return found;
}
