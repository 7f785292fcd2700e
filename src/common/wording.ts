// Numbers as people read them.

/** `1,000`. */
export function formatCount(count: number): string {
  return String(count).replace(/^\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ','));
}

/** `1 day` or `1,000 days`. */
export function countOf(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** `1.5 MiB`, and `1 MiB` for what would round to `1024 KiB`. */
export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log2(bytes * 1.0005) / 10)));
  const count = bytes / 1024 ** power;
  const decimals = power > 0 && count < 100 ? 1 : 0;
  return `${Number(count.toFixed(decimals))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

/** `7 days` or `90 seconds`, rounded to the largest unit of which it has about two. */
export function formatDuration(ms: number): string {
  const units = Object.entries({ day: 86_400_000, hour: 3_600_000, minute: 60_000 });
  const fits = (unitMs: number) => ms >= 1.95 * unitMs || ms === unitMs;
  const [unit, unitMs] = units.find(([, size]) => fits(size)) ?? ['second', 1000];
  return countOf(Math.round(ms / unitMs), unit);
}
