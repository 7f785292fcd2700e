// Sending a request for each of any number of entries.

import { formatCount } from '../../common/wording.ts';
import { complaintOf, isSuccess } from '../requests.ts';
import { describeFailures } from './failures.ts';

/** Where some work says how far it is, and learns that the user has stopped it. */
export type Progress = { signal: AbortSignal; show(text: string): void };

type Named = { name: string };
type Answered<T> = { entry: T; answer: XMLHttpRequest };
/** No request was sent for what is `left`. */
export type Outcome<T> = { done: Answered<T>[]; refused: Answered<T>[]; left: T[] };

/** A browser has six connections to the server, and uploads and the listing need theirs. */
const OVERLAP = 3;
/** Quicker work shows no progress, which would only flicker. */
const PROGRESS_MS = 400;

/**
 * The requests of one stage overlap, and a stage ends before the next begins. `doing` is a word
 * such as "Moving". Requests that are under way at a stop are waited for, so the outcome is whole.
 */
export async function sendForEach<T>(
  stages: T[][],
  send: (entry: T) => Promise<XMLHttpRequest>,
  doing: string,
  progress: Progress,
): Promise<Outcome<T>> {
  const entries = stages.flat();
  const answers = new Map<T, XMLHttpRequest>();
  const ticker = setInterval(() => {
    progress.show(`${doing}: ${formatCount(answers.size)} of ${formatCount(entries.length)}`);
  }, PROGRESS_MS);

  let isHopeless = false;
  const work = async (waiting: Iterable<T>) => {
    for (const entry of waiting) {
      if (isHopeless || progress.signal.aborted) return;
      const answer = await send(entry);
      answers.set(entry, answer);
      // With no server or no sign-in, the rest would fare no better.
      if (answer.status === 0 || answer.status === 401) isHopeless = true;
    }
  };

  try {
    for (const stage of stages) {
      const waiting = stage.values(); // The workers share it.
      await Promise.all(Array.from({ length: OVERLAP }, () => work(waiting)));
    }
  } finally {
    clearInterval(ticker);
  }
  return sortOut(entries, answers);
}

/** Each list keeps the order of `entries`, whichever answer came first. */
function sortOut<T>(entries: T[], answers: Map<T, XMLHttpRequest>): Outcome<T> {
  const outcome: Outcome<T> = { done: [], refused: [], left: [] };
  for (const entry of entries) {
    const answer = answers.get(entry);
    if (!answer) outcome.left.push(entry);
    else if (isSuccess(answer)) outcome.done.push({ entry, answer });
    else outcome.refused.push({ entry, answer });
  }
  return outcome;
}

/** Entries of one rank make a stage, and the lowest rank goes first. */
export function toStages<T>(entries: T[], rankOf: (entry: T) => number): T[][] {
  const stages = new Map<number, T[]>();
  for (const entry of entries) {
    const rank = rankOf(entry);
    if (!stages.has(rank)) stages.set(rank, []);
    stages.get(rank)?.push(entry);
  }
  return [...stages].sort(([a], [b]) => a - b).map(([, stage]) => stage);
}

export function listUnfinished<T>({ refused, left }: Outcome<T>): T[] {
  return [...refused.map(({ entry }) => entry), ...left];
}

/** `verb` says what could not be done: "move". */
export function describeProblems({ refused, left }: Outcome<Named>, verb: string): string[] {
  const failures = refused.map(({ entry, answer }) => ({
    name: entry.name,
    reason: complaintOf(answer),
  }));
  const lines = describeFailures(failures, verb);
  return left.length ? [...lines, `Stopped, with ${formatCount(left.length)} left`] : lines;
}
