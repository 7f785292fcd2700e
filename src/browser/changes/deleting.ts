// Deleting entries, into the trash or for good.

import { countOf } from '../../common/wording.ts';
import type { Item } from '../listing/item.ts';
import { sendRequest } from '../requests.ts';
import { describeProblems, type Progress, sendForEach, toStages } from './bulk.ts';
import { pathOfUrl } from './paths.ts';
import { restoreEntries, toTrashEntry } from './restoring.ts';
import { offerFor, type Report } from './runner.ts';

type Deletable = { name: string; url: string };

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
export async function deleteForGood(entries: Deletable[], progress: Progress): Promise<Report> {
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
