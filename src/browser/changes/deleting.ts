// Deleting entries, into the trash or permanently, and restoring them.

import { attempt } from '../../common/attempt.ts';
import { countOf } from '../../common/wording.ts';
import type { Item } from '../listing/item.ts';
import { formatPath, type Path, pathOfUrl } from '../paths.ts';
import { sendRequest } from '../requests.ts';
import { describeProblems, listUnfinished, type Progress, sendForEach, toStages } from './bulk.ts';
import { offerFor, type Report } from './runner.ts';

type Deletable = { name: string; url: string };
/** `path` is where it was. Ids sort by the time of deletion. */
export type TrashEntry = { id: string; url: string; name: string; path: Path; row?: HTMLElement };

/** An entry that the trash cannot keep stays where it is, and is listed in `notKeepable`. */
export async function deleteToTrash(
  items: Item[],
  progress: Progress,
): Promise<Report & { notKeepable: Item[] }> {
  const send = ({ url }: Item) => sendRequest('DELETE', url, { 'file-server-trash': 'required' });
  const outcome = await sendForEach(deepestFirst(items), send, 'Deleting', progress);

  const kept = outcome.done.map(({ entry, answer }) =>
    toTrashEntry(answer.getResponseHeader('file-server-trash') ?? '', pathOfUrl(entry.url)),
  );
  const notKeepable = outcome.refused.filter(({ answer }) => answer.status === 412);
  const refused = outcome.refused.filter(({ answer }) => answer.status !== 412);
  return {
    done: kept.length ? `Deleted ${countOf(kept.length, 'item')}` : '',
    problems: describeProblems({ ...outcome, refused }, 'delete'),
    offer: offerFor('Undo', kept, restoreEntries),
    notKeepable: notKeepable.map(({ entry }) => entry),
  };
}

/** For entries of the trash, and for those that it cannot keep. */
export async function deletePermanently(entries: Deletable[], progress: Progress): Promise<Report> {
  const send = ({ url }: Deletable) => sendRequest('DELETE', url);
  const outcome = await sendForEach(deepestFirst(entries), send, 'Deleting', progress);
  const count = outcome.done.length;
  return {
    done: count ? `Deleted ${countOf(count, 'item')} for good` : '',
    problems: describeProblems(outcome, 'delete'),
  };
}

/** Search results may hold both a folder and what is in it. */
function deepestFirst<T extends Deletable>(entries: T[]): T[][] {
  return toStages(entries, ({ url }) => -url.split('/').filter(Boolean).length);
}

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
