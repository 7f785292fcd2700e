// Turns, medians and ranges.
const TURNS = Number(process.env.TURNS ?? 5);

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const round = (value) => (value >= 100 ? Math.round(value) : value.toPrecision(value < 1 ? 2 : 3));

export function spread(values, unit = '') {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(round);
  return `${round(median(values))}${unit} (${low} to ${high})`;
}

/**
 * After one run each to warm up, a turn is A, B, B, A, and gives each its mean. A disk that has
 * just been written to is slower or faster for the next run, and this order cancels that out.
 */
export async function takeTurns(first, second) {
  const results = [[], []];
  await first();
  await second();
  for (let turn = 0; turn < TURNS; turn++) {
    const [a1, b1, b2, a2] = [await first(), await second(), await second(), await first()];
    results[0].push((a1 + a2) / 2);
    results[1].push((b1 + b2) / 2);
  }
  return results;
}

/** A row for the ratio of two figures within each turn. `bound` is `≥` or `≤`. */
export function ratio(bound, target, unit, first, second) {
  return async () => {
    const [a, b] = await takeTurns(first, second);
    const ratios = a.map((value, turn) => value / b[turn]);
    return {
      figure: spread(ratios),
      target: `${bound} ${target}`,
      met: bound === '≥' ? median(ratios) >= target : median(ratios) <= target,
      detail: `${round(median(a))} and ${round(median(b))} ${unit}`,
    };
  };
}

/** A row for a figure that must stay under a bound. These runs are long, so there are three. */
export function under(bound, unit, measure) {
  return async () => {
    const values = [await measure(), await measure(), await measure()];
    return {
      figure: spread(values, unit),
      target: `< ${bound}${unit}`,
      met: median(values) < bound,
    };
  };
}
