// Keeping one turn of the event loop short.

import { setImmediate as letOthersRun } from 'node:timers/promises';

const TURN_MS = 5;

let currentTurn: { start: number; end: Promise<void> } | undefined;

/** Nothing while this turn has time left for work that blocks. After that, what to wait for. */
export function findEndOfFullTurn(now: number): Promise<void> | undefined {
  currentTurn ??= { start: now, end: endTurn() };
  return now - currentTurn.start > TURN_MS ? currentTurn.end : undefined;
}

async function endTurn(): Promise<void> {
  await letOthersRun();
  currentTurn = undefined;
}
