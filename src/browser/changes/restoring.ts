// Restoring entries from the trash.

import { attempt } from '../../common/attempt.ts';
import { countOf } from '../../common/wording.ts';
import { sendRequest } from '../requests.ts';
import { describeProblems, listUnfinished, type Progress, sendForEach, toStages } from './bulk.ts';
import { formatPath, type Path } from './paths.ts';
import { offerFor, type Report } from './runner.ts';

/** `path` is where it was. Ids sort by the time of deletion. */
export type TrashEntry = { id: string; url: string; name: string; path: Path };

export function toTrashEntry(id: string, path: Path): TrashEntry {
  return { id, url: `${document.body.dataset.base}/trash/${id}`, name: path.at(-1) ?? '', path };
}

export async function restoreEntries(entries: TrashEntry[], progress: Progress): Promise<Report> {
  const send = ({ url }: TrashEntry) => sendRequest('POST', url);
  const outcome = await sendForEach(orderToRestore(entries), send, 'Restoring', progress);

  const restored = outcome.done.map(({ entry, answer }) => ({
    formerName: entry.name.normalize(),
    path: `/${attempt(() => JSON.parse(answer.responseText).path)}`,
  }));
  const what = restored.length === 1 ? restored[0]?.path : countOf(restored.length, 'item');
  const numbered = restored.filter(
    ({ formerName, path }) => !path.normalize().endsWith(`/${formerName}`),
  );
  const notes = numbered.length
    ? [`${countOf(numbered.length, 'item')} got a number, since the name was taken`]
    : [];
  return {
    done: restored.length ? `Restored ${what}` : '',
    problems: [...notes, ...describeProblems(outcome, 'restore')],
    offer: offerFor('Try again', listUnfinished(outcome), restoreEntries),
  };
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
