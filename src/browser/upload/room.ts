// Finding out, before a pick is sent, that it cannot fit.

import { attempt, ignore } from '../../common/attempt.ts';
import { describeQuota, type Room } from '../../common/room.ts';
import { formatCount, formatSize } from '../../common/wording.ts';
import { byId, pause } from '../dom.ts';
import { urlOfEntry } from '../paths.ts';
import { fetchEntries, fetchFresh } from '../requests.ts';
import type { Destination, Job } from './job.ts';
import { listParts } from './parts.ts';
import type { UploadSender } from './sender.ts';

/** Below this, the page goes by the room that it shows, and saves a request. */
const WORTH_ASKING_BYTES = 1024 * 1024;

/** Then the pick goes without, and the server judges each file. */
const MAX_WAIT_MS = 3000;

/** The server takes no more in one offer. */
const OFFERED_AT_ONCE = 500;

function sumJobs(jobs: Job[]): number {
  return jobs.reduce((sum, { file }) => sum + file.size, 0);
}

/** Whether a pick is so small that it needs no `explainLackOfRoom`. */
export function surelyFits(jobs: Job[]): boolean {
  const shown = document.querySelector<HTMLElement>('#room')?.dataset.free || Infinity;
  return sumJobs(jobs) <= Math.min(Number(shown), WORTH_ASKING_BYTES);
}

/** Why these files cannot all fit. It is empty if they can, or if that is not known. */
export async function explainLackOfRoom(
  jobs: Job[],
  destination: Destination,
  sender: UploadSender,
): Promise<string> {
  const asking = fetchFresh('GET', `${urlOfFolder(destination.folder)}?format=room`);
  const answer = await Promise.race([asking.catch(ignore), pause(MAX_WAIT_MS).then(ignore)]);
  const { free = null, quota }: Partial<Room> =
    attempt(() => JSON.parse(answer?.text() ?? '')) ?? {};
  if (free === null || sumJobs(jobs) <= free) return '';

  const needed = await measureNeed(jobs, destination, sender);
  if (needed <= free) return '';
  const files =
    jobs.length === 1
      ? `${jobs[0]?.label} was not sent. It needs`
      : `${formatCount(jobs.length)} files were not sent. They need`;
  const lack = `${files} ${formatSize(needed)}, and there is room for ${formatSize(free)}.`;
  return quota ? `${lack} ${describeQuota(quota)}.` : lack;
}

/** Less what the server has already: duplicates, unfinished parts, and files to be saved over. */
async function measureNeed(jobs: Job[], { mayRead }: Destination, sender: UploadSender) {
  const replaces = byId('viewer').dataset.uploadsReplace === 'true';
  if (replaces && !mayRead) return 0;

  const present = new Map<string, number>();
  for (const { path, sent, isDropped } of listParts()) if (!isDropped) present.set(path, sent);
  for (const folder of replaces ? new Set(jobs.map((job) => job.folder)) : []) {
    for (const { name, size = 0 } of (await fetchEntries(urlOfFolder(folder))) ?? []) {
      present.set(folder + name, size + (present.get(folder + name) ?? 0));
    }
  }
  const duplicates = new Set<Job>();
  for (let start = 0; mayRead && !replaces && start < jobs.length; start += OFFERED_AT_ONCE) {
    const offered = jobs.slice(start, start + OFFERED_AT_ONCE);
    for (const job of await sender.findCandidates(offered)) duplicates.add(job);
  }
  const others = jobs.filter((job) => !duplicates.has(job));
  const sumPresent = (sum: number, { folder, file }: Job) =>
    sum + (present.get(folder + file.name) ?? 0);
  return sumJobs(others) - others.reduce(sumPresent, 0);
}

function urlOfFolder(folder: string): string {
  return urlOfEntry(folder.split('/').filter(Boolean), true);
}
