// Saying what went wrong with many entries: one line for one cause.

import { countOf, formatCount } from '../../common/wording.ts';

export type Failure = { name: string; reason: string };

/** A name as the server quotes it, with the space before it. */
const QUOTED = / ?"(?:[^"\\]|\\.)*"/g;
const MOST_CAUSES = 3;
const LONGEST_NAME = 40;

/** `Could not move a.txt and 199 more: The name is taken`. The commonest cause comes first. */
export function describeFailures(failures: Failure[], verb: string): string[] {
  const byCause = new Map<string, Failure[]>();
  for (const failure of failures) {
    const cause = leaveOutNames(failure.reason).replace(/\d+/g, '');
    if (!byCause.has(cause)) byCause.set(cause, []);
    byCause.get(cause)?.push(failure);
  }
  const groups = [...byCause.values()].sort((a, b) => b.length - a.length);

  const lines = groups.slice(0, MOST_CAUSES).map((group) => describeGroup(group, verb));
  const others = groups.slice(MOST_CAUSES).flat().length;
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
  return letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME - 1).join('')}…` : name;
}
