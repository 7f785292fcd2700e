// Keeping one turn of the event loop short, and telling what made it long.

import * as fs from 'node:fs';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { attempt } from '../../common/attempt.ts';

const TURN_MS = 5;

let currentTurn: { start: number; awakeMs: number; end: Promise<void> } | undefined;

/** Nothing while this turn has time left for work that blocks. After that, what to wait for. */
export function findEndOfFullTurn(now: number): Promise<void> | undefined {
  currentTurn ??= { start: now, awakeMs: readAwakeMs(), end: endTurn() };
  return now - currentTurn.start > TURN_MS ? currentTurn.end : undefined;
}

/**
 * How long this turn has slept, as it does while a call waits for a disk.
 * Collecting garbage does not count, and neither does waiting for a busy processor.
 */
export function measureSleepInTurn(): number {
  if (!currentTurn) return 0;
  return performance.now() - currentTurn.start - (readAwakeMs() - currentTurn.awakeMs);
}

async function endTurn(): Promise<void> {
  await letOthersRun();
  currentTurn = undefined;
}

/** It stays open, since every turn reads it. */
const scheduleFile = attempt(() => fs.openSync('/proc/self/schedstat', 'r'));
const scheduleBytes = Buffer.alloc(64);

/** How long the main thread has run, or been ready to. Always 0 if the system does not say. */
function readAwakeMs(): number {
  if (scheduleFile === undefined) return 0;
  const size = fs.readSync(scheduleFile, scheduleBytes, { position: 0 });
  const [runningNs, readyNs] = scheduleBytes.toString('latin1', 0, size).split(' ');
  return (Number(runningNs) + Number(readyNs)) / 1e6;
}
