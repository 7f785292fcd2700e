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
