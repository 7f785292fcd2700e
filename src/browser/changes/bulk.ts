// Taking a step for each of many entries, and reporting the failures by cause.

import { getOrMake } from '../../common/maps.ts';
import { countOf, formatCount } from '../../common/wording.ts';
import { FailedRequest } from '../requests.ts';
import { type Progress, type Step, takeStep } from './step.ts';

type Named = { name: string };
type Refused<T> = { entry: T; failure: FailedRequest };
/** No request was sent for what is `left`. */
export type Outcome<T, Result = unknown> = {
  done: { entry: T; result: Result }[];
  refused: Refused<T>[];
  left: T[];
};

/** A browser has six connections to the server, and uploads and the listing need theirs. */
const CONCURRENCY = 3;
/** Quicker work shows no progress, which would only flicker. */
const PROGRESS_MS = 400;
/** After one of these, the other entries would fare no better. */
const HOPELESS_CODES = ['unreachable', 'link-ended', 'login-needed', 'wrong-login'];
/** For several entries at once, where the server's words name each. */
const GENERAL_WORDS: Record<string, string> = {
  'name-taken': 'The name is taken',
  locked: 'It is locked',
};
const MAX_CAUSES = 3;
const MAX_NAME_LENGTH = 40;

/**
 * The steps of one stage run concurrently, and a stage ends before the next begins. `doing` is a
 * word such as "Moving". A stop waits for the requests under way, so the outcome is whole.
 */
export async function takeSteps<T, Result>(
  stages: T[][],
  stepFor: (entry: T) => Step<Result>,
  doing: string,
  progress: Progress,
): Promise<Outcome<T, Result>> {
  const entries = stages.flat();
  const ends = new Map<T, Result | FailedRequest>();
  let trouble = '';
  const timer = setInterval(() => {
    progress.show(
      trouble || `${doing}: ${formatCount(ends.size)} of ${formatCount(entries.length)}`,
    );
  }, PROGRESS_MS);
  const show = (text: string) => {
    trouble = text;
  };

  let isHopeless = false;
  const work = async (waiting: Iterable<T>) => {
    for (const entry of waiting) {
      if (isHopeless || progress.signal.aborted) return;
      const end = await takeStep(stepFor(entry), { ...progress, show }).catch(keepFailure);
      ends.set(entry, end);
      trouble = '';
      if (end instanceof FailedRequest && HOPELESS_CODES.includes(end.code)) isHopeless = true;
    }
  };

  try {
    for (const stage of stages) {
      const waiting = stage.values(); // The workers share it.
      await Promise.all(Array.from({ length: CONCURRENCY }, () => work(waiting)));
    }
  } finally {
    clearInterval(timer);
  }
  return sortOut(entries, ends);
}

function keepFailure(error: unknown): FailedRequest {
  if (error instanceof FailedRequest) return error;
  throw error;
}

/** Each list keeps the order of `entries`, whichever answer came first. */
function sortOut<T, Result>(entries: T[], ends: Map<T, Result | FailedRequest>) {
  const outcome: Outcome<T, Result> = { done: [], refused: [], left: [] };
  for (const entry of entries) {
    const end = ends.get(entry);
    if (end === undefined) outcome.left.push(entry);
    else if (end instanceof FailedRequest) outcome.refused.push({ entry, failure: end });
    else outcome.done.push({ entry, result: end });
  }
  return outcome;
}

/** Entries of one rank make a stage, and the lowest rank goes first. */
export function toStages<T>(entries: T[], rankOf: (entry: T) => number): T[][] {
  return [...toGroups(entries, rankOf)].sort(([a], [b]) => a - b).map(([, stage]) => stage);
}

function toGroups<T, Key>(entries: T[], keyOf: (entry: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const entry of entries) getOrMake(groups, keyOf(entry), () => []).push(entry);
  return groups;
}

export function listDone<T>({ done }: Outcome<T>): T[] {
  return done.map(({ entry }) => entry);
}

export function listRefused<T>({ refused }: Outcome<T>, code: string): T[] {
  return refused.filter(({ failure }) => failure.code === code).map(({ entry }) => entry);
}

export function listUnfinished<T>({ refused, left }: Outcome<T>): T[] {
  return [...refused.map(({ entry }) => entry), ...left];
}

/** `Could not move a.txt and 199 more: The name is taken`. The commonest cause comes first. */
export function describeProblems({ refused, left }: Outcome<Named>, verb: string): string[] {
  const byCause = toGroups(refused, ({ failure }) => failure.code);
  const groups = [...byCause.values()].sort((a, b) => b.length - a.length);

  const lines = groups.slice(0, MAX_CAUSES).map((group) => describeGroup(group, verb));
  const others = groups.slice(MAX_CAUSES).flat().length;
  if (others) lines.push(`${countOf(others, 'item')} failed for other reasons`);
  if (left.length) lines.push(`Stopped, with ${formatCount(left.length)} left`);
  return lines;
}

function describeGroup(group: Refused<Named>[], verb: string): string {
  const [{ entry, failure }, ...others] = group as [Refused<Named>, ...Refused<Named>[]];
  const more = others.length ? ` and ${formatCount(others.length)} more` : '';
  const cause = (others.length && GENERAL_WORDS[failure.code]) || failure.message;
  const start = failure.code === 'unknown' ? 'Not sure about' : `Could not ${verb}`;
  return `${start} ${shorten(entry.name)}${more}: ${cause}`;
}

function shorten(name: string): string {
  const letters = [...name];
  return letters.length > MAX_NAME_LENGTH
    ? `${letters.slice(0, MAX_NAME_LENGTH - 1).join('')}…`
    : name;
}
