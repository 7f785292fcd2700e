// Going on when something fails.

/** The result, or nothing if it throws. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

export function succeeds(action: () => unknown): boolean {
  const outcome = attempt(() => ({ result: action() }));
  return outcome !== undefined;
}

export function ignore(): undefined {}
