// Not waiting for ever.

/** The result of `work`, or nothing once the time is up. The work then goes on unheeded. */
export function waitAtMost<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((done, fail) => {
    const timer = setTimeout(done, ms, undefined);
    work.then(done, fail).finally(() => clearTimeout(timer));
  });
}
