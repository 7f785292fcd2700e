// Turns, medians and ranges.
const TURNS = Number(process.env.TURNS ?? 7);

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const round = (value) => (value >= 100 ? Math.round(value) : value.toPrecision(value < 1 ? 2 : 3));

export function spread(values, unit = '') {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(round);
  return `${round(median(values))}${unit} (${low} to ${high})`;
}

/** Runs the contestants in turn, the order reversed each time, after one turn to warm up. */
export async function takeTurns(contestants, turns = TURNS) {
  const results = contestants.map(() => []);
  const order = [...contestants.entries()];
  for (let turn = -1; turn < turns; turn++) {
    for (const [index, measure] of order.reverse()) {
      const value = await measure();
      if (turn >= 0) results[index].push(value);
    }
  }
  return results;
}

/** A row for the ratio of two figures within each turn. `bound` is `≥` or `≤`. */
export function ratio(bound, target, unit, first, second) {
  return async () => {
    const [a, b] = await takeTurns([first, second]);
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
