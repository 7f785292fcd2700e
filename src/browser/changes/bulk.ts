// Sending a request for each of many entries, and reporting the failures by cause.

import { getOrMake } from '../../common/maps.ts';
import { countOf, formatCount } from '../../common/wording.ts';
import { errorMessageOf, isSuccess } from '../requests.ts';

/** Where some work says how far it is, and learns that the user has stopped it. */
export type Progress = { signal: AbortSignal; show(text: string): void };

type Named = { name: string };
type Failure = { name: string; reason: string };
type Answered<T> = { entry: T; answer: XMLHttpRequest };
/** No request was sent for what is `left`. */
type Outcome<T> = { done: Answered<T>[]; refused: Answered<T>[]; left: T[] };

/** A browser has six connections to the server, and uploads and the listing need theirs. */
const CONCURRENCY = 3;
/** Quicker work shows no progress, which would only flicker. */
const PROGRESS_MS = 400;
/** A name as the server quotes it, with the space before it. */
const QUOTED = / ?"(?:[^"\\]|\\.)*"/g;
const MAX_CAUSES = 3;
const MAX_NAME_LENGTH = 40;

/**
 * The requests of one stage run concurrently, and a stage ends before the next begins. `doing` is
 * a word such as "Moving". A stop waits for the requests under way, so the outcome is whole.
 */
export async function sendForEach<T>(
  stages: T[][],
  send: (entry: T) => Promise<XMLHttpRequest>,
  doing: string,
  progress: Progress,
): Promise<Outcome<T>> {
  const entries = stages.flat();
  const answers = new Map<T, XMLHttpRequest>();
  const timer = setInterval(() => {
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
      await Promise.all(Array.from({ length: CONCURRENCY }, () => work(waiting)));
    }
  } finally {
    clearInterval(timer);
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
  return [...toGroups(entries, rankOf)].sort(([a], [b]) => a - b).map(([, stage]) => stage);
}

function toGroups<T, Key>(entries: T[], keyOf: (entry: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const entry of entries) getOrMake(groups, keyOf(entry), () => []).push(entry);
  return groups;
}

export function listUnfinished<T>({ refused, left }: Outcome<T>): T[] {
  return [...refused.map(({ entry }) => entry), ...left];
}

/** `verb` says what could not be done: "move". */
export function describeProblems({ refused, left }: Outcome<Named>, verb: string): string[] {
  const failures = refused.map(({ entry, answer }) => ({
    name: entry.name,
    reason: errorMessageOf(answer),
  }));
  const lines = describeFailures(failures, verb);
  return left.length ? [...lines, `Stopped, with ${formatCount(left.length)} left`] : lines;
}

/** `Could not move a.txt and 199 more: The name is taken`. The commonest cause comes first. */
export function describeFailures(failures: Failure[], verb: string): string[] {
  const byCause = toGroups(failures, ({ reason }) => leaveOutNames(reason).replace(/\d+/g, ''));
  const groups = [...byCause.values()].sort((a, b) => b.length - a.length);

  const lines = groups.slice(0, MAX_CAUSES).map((group) => describeGroup(group, verb));
  const others = groups.slice(MAX_CAUSES).flat().length;
  return others ? [...lines, `${countOf(others, 'item')} failed for other reasons`] : lines;
}

function describeGroup(group: Failure[], verb: string): string {
  const [{ name, reason }, ...others] = group as [Failure, ...Failure[]];
  const isOneReason = others.every((other) => other.reason === reason);
  const more = others.length ? ` and ${formatCount(others.length)} more` : '';
  const cause = isOneReason ? reason : leaveOutNames(reason);
  return `Could not ${verb} ${shorten(name)}${more}: ${cause}`;
}

/** `The name "a" is taken` becomes `The name is taken`, and `"a" is locked` `It is locked`. */
function leaveOutNames(reason: string): string {
  return reason.replace(QUOTED, (_quoted, offset: number) => (offset === 0 ? 'It' : ''));
}

function shorten(name: string): string {
  const letters = [...name];
  return letters.length > MAX_NAME_LENGTH
    ? `${letters.slice(0, MAX_NAME_LENGTH - 1).join('')}…`
    : name;
}
