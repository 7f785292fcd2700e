// Deleting entries: into the trash, and for good.

import { countOf } from '../../common/wording.ts';
import type { Entry } from '../listing/item.ts';
import { isSamePath, pathOfUrl } from '../paths.ts';
import { confirmLoss } from '../questions.ts';
import { FailedRequest, fetchVersion } from '../requests.ts';
import { describeProblems, listRefused, takeSteps, toStages } from './bulk.ts';
import { confirmLeaving } from './leaving.ts';
import { nothingDone, offerFor, type Report } from './report.ts';
import { restoreEntries } from './restoring.ts';
import { isSince, type Progress, type Step } from './step.ts';
import { fetchTrash, isInTrash, type TrashEntry, toTrashEntry } from './trash.ts';

/** It asks first about the entries that the trash cannot keep. */
export async function deleteEntries(entries: Entry[], progress: Progress): Promise<Report> {
  const paths = entries.map(({ url }) => pathOfUrl(url));
  if (!(await confirmLeaving(paths, 'Delete', progress))) return nothingDone();
  if (document.body.dataset.hasTrash !== 'true') return askToDestroy(entries, progress);

  const outcome = await takeSteps(deepestFirst(entries), stepToTrash, 'Deleting', progress);
  const kept = outcome.done.map(({ result }) => result);
  const refused = outcome.refused.filter(({ failure }) => failure.code !== 'cannot-keep');
  const destroyed = await askToDestroy(listRefused(outcome, 'cannot-keep'), progress);
  const lines = [kept.length ? `Deleted ${countOf(kept.length, 'item')}` : '', destroyed.done];
  return {
    done: lines.filter(Boolean).join('\n'),
    problems: [...describeProblems({ ...outcome, refused }, 'delete'), ...destroyed.problems],
    offer: offerFor('Undo', kept, restoreEntries),
  };
}

function stepToTrash({ url, kind }: Entry): Step<TrashEntry> {
  const path = pathOfUrl(url);
  return {
    async send(request) {
      const { headers } = await request('DELETE', url, { 'file-server-trash': 'required' });
      return toTrashEntry(headers.get('file-server-trash') ?? '', path, kind === 'folder');
    },
    async look(began) {
      const { entries, now } = await fetchTrash();
      const versions = entries.filter((entry) => isSamePath(entry.path, path));
      return versions.find(({ deleted }) => deleted && isSince(began, deleted, now));
    },
  };
}

async function askToDestroy(entries: Entry[], progress: Progress): Promise<Report> {
  const describe = ({ name, kind }: Entry) =>
    kind === 'folder' ? `${name}, with everything in it` : name;
  const question = `Delete ${countOf(entries.length, 'item')} for good?`;
  const isWanted = entries.length && (await confirmLoss(question, 'Delete', entries.map(describe)));
  return isWanted ? destroy(deepestFirst(entries), stepToDestroy, progress) : nothingDone();
}

/** A file goes only as the user saw it. */
function stepToDestroy({ url, version }: Entry): Step<unknown> {
  return {
    async send(request) {
      if (version && ((await fetchVersion(url)) ?? version) !== version) {
        throw new FailedRequest('file-changed', 'It has changed since you saw it');
      }
      return request('DELETE', url);
    },
    look: async () => ((await fetchVersion(url)) === undefined ? true : undefined),
  };
}

export function purgeEntries(entries: TrashEntry[], progress: Progress): Promise<Report> {
  const stepFor = (entry: TrashEntry): Step<unknown> => ({
    send: (request) => request('DELETE', entry.url),
    look: async () => ((await isInTrash(entry)) ? undefined : true),
  });
  return destroy([entries], stepFor, progress);
}

async function destroy<T extends { name: string }>(
  stages: T[][],
  stepFor: (entry: T) => Step<unknown>,
  progress: Progress,
): Promise<Report> {
  const outcome = await takeSteps(stages, stepFor, 'Deleting', progress);
  const count = outcome.done.length;
  return {
    done: count ? `Deleted ${countOf(count, 'item')} for good` : '',
    problems: describeProblems(outcome, 'delete'),
  };
}

/** Search results may hold both a folder and what is in it. */
function deepestFirst(entries: Entry[]): Entry[][] {
  return toStages(entries, ({ url }) => -pathOfUrl(url).length);
}
