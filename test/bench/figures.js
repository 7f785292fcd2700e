// Turns, medians and ranges.
const TURNS = Number(process.env.TURNS ?? 3);
const WARM_UP_MS = 2000;

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const round = (value) => (value >= 100 ? Math.round(value) : value.toPrecision(value < 1 ? 2 : 3));

function spread(values, unit = '') {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(round);
  return `${round(median(values))}${unit} (${low} to ${high})`;
}

export async function secondsOf(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/** The results of a few runs, one after another. */
export async function repeat(measure) {
  const results = [];
  for (let turn = 0; turn < TURNS; turn++) results.push(await measure());
  return results;
}

/** Each row has fresh servers, and Node is slow until it has compiled the hot code. */
async function warmUp(measure) {
  const end = performance.now() + WARM_UP_MS;
  while (performance.now() < end) await measure();
}

/**
 * After a warm-up, a turn is A, B, B, A, and gives each its mean. A disk that has just been
 * written to is slower or faster for the next run, and this order cancels that out.
 */
async function takeTurns(first, second, turns) {
  await warmUp(first);
  await warmUp(second);

  const pairs = [];
  for (let turn = 0; turn < turns; turn++) {
    const [a1, b1, b2, a2] = [await first(), await second(), await second(), await first()];
    pairs.push([(a1 + a2) / 2, (b1 + b2) / 2]);
  }
  return pairs;
}

/** The figures for the ratio within each pair. `bound` is `≥` or `≤`. There may be no target. */
export function ratioOfPairs(bound, target, unit, pairs) {
  const ratios = pairs.map(([a, b]) => a / b);
  const [a, b] = [0, 1].map((side) => median(pairs.map((pair) => pair[side])));
  const figures = { figure: spread(ratios), detail: `${round(a)} and ${round(b)} ${unit}` };
  if (target === undefined) return figures;
  const met = bound === '≥' ? median(ratios) >= target : median(ratios) <= target;
  return { ...figures, target: `${bound} ${target}`, met };
}

/** The figures for the ratio of two measures that take turns. */
export async function ratio(bound, target, unit, first, second, turns = TURNS) {
  return ratioOfPairs(bound, target, unit, await takeTurns(first, second, turns));
}

/** The figures for a measure that must stay under a bound. */
export async function under(bound, unit, measure) {
  return below(bound, unit, await repeat(measure));
}

/** The same for values that have been measured. */
export function below(bound, unit, values) {
  return {
    figure: spread(values, unit),
    target: `< ${bound}${unit}`,
    met: median(values) < bound,
  };
}
