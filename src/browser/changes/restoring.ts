// Restoring entries from the trash.

import { countOf } from '../../common/wording.ts';
import { formatPath, urlOfEntry } from '../paths.ts';
import { ask } from '../questions.ts';
import { fetchVersion, unlessCode } from '../requests.ts';
import { describeProblems, listUnfinished, takeSteps, toStages } from './bulk.ts';
import { fetchSharedPaths, isOpenToGuests } from './links.ts';
import { nothingDone, offerFor, type Report } from './report.ts';
import type { Progress, Step } from './step.ts';
import { isInTrash, type TrashEntry } from './trash.ts';

/** The server's answer, which a look cannot give. The counts are those of a merge. */
type Restored = { path?: string; numbered?: number; left?: number };

export async function restoreEntries(entries: TrashEntry[], progress: Progress): Promise<Report> {
  const toMerge = await askToMerge(entries);
  if (!toMerge) return nothingDone();
  const stepFor = (entry: TrashEntry) => stepToRestore(entry, toMerge.includes(entry));
  const outcome = await takeSteps(orderToRestore(entries), stepFor, 'Restoring', progress);

  let numbered = 0;
  let left = 0;
  for (const { entry, result } of outcome.done) {
    const name = result.path?.split('/').at(-1) ?? entry.name;
    numbered += result.numbered ?? Number(name.normalize() !== entry.name.normalize());
    left += result.left ?? 0;
  }
  const notes = [
    numbered && `${countOf(numbered, 'item')} got a number, since the name was taken`,
    left && `${countOf(left, 'hidden item')} stayed in the trash, since the name was taken`,
  ];

  const [first, second] = outcome.done;
  const path = second ? undefined : first?.result.path;
  const what = path ? `/${path}` : countOf(outcome.done.length, 'item');
  return {
    done: first ? `Restored ${what}` : '',
    problems: [...notes.flatMap((note) => note || []), ...describeProblems(outcome, 'restore')],
    offer: offerFor('Try again', listUnfinished(outcome), restoreEntries),
  };
}

function stepToRestore(entry: TrashEntry, isMerge: boolean): Step<Restored> {
  const { url, path, isFolder } = entry;
  return {
    async send(request) {
      const answer = await request('POST', isMerge ? `${url}?merge` : url);
      return JSON.parse(answer.text());
    },
    async look() {
      const isBack = !(await isInTrash(entry)) && (await fetchVersion(urlOfEntry(path, isFolder)));
      return isBack ? {} : undefined;
    },
  };
}

/** The folders that are to go into one that has their name by now. Nothing after Cancel. */
async function askToMerge(entries: TrashEntry[]): Promise<TrashEntry[] | undefined> {
  const taken: TrashEntry[] = [];
  for (const entry of entries.filter(({ isFolder }) => isFolder)) {
    const looking = fetchVersion(urlOfEntry(entry.path, true));
    if (await looking.catch(unlessCode('missing-right'))) taken.push(entry);
  }
  if (!taken.length) return [];

  const sharedPaths = await fetchSharedPaths();
  const isShared = ({ path }: TrashEntry) => isOpenToGuests(path, sharedPaths);
  const describe = (entry: TrashEntry) =>
    formatPath(entry.path) + (isShared(entry) ? ', which is shared by a link' : '');
  const rule = 'Merging replaces nothing: a file whose name is taken gets a number.';
  const warning = ' Whoever has the link may then see what comes back.';
  const answer = await ask({
    title: taken.length === 1 ? 'This folder is there again' : 'These folders are there again',
    names: taken.sort((a, b) => Number(isShared(b)) - Number(isShared(a))).map(describe),
    text: rule + (taken.some(isShared) ? warning : ''),
    other: 'Keep both',
    yes: 'Merge',
  });
  if (answer) return answer === 'yes' ? taken : [];
}

/**
 * A folder goes before what it held, which would otherwise make a new folder of that name. Of
 * several versions of one path the newest goes first, and so gets the name without a number.
 */
function orderToRestore(entries: TrashEntry[]): TrashEntry[][] {
  const newestFirst = [...entries].sort((a, b) => (a.id < b.id ? 1 : -1));
  const versionsSeen = new Map<string, number>();
  const countNewerVersions = ({ path }: TrashEntry) => {
    const newer = versionsSeen.get(formatPath(path)) ?? 0;
    versionsSeen.set(formatPath(path), newer + 1);
    return newer;
  };
  const levels = toStages(newestFirst, ({ path }) => path.length);
  return levels.flatMap((level) => toStages(level, countNewerVersions));
}
