// The hidden parts that this browser's unfinished uploads have on the server.
//
// Each has an entry of its own in the storage, since several tabs may write at once. One that is
// dropped keeps that until the server has removed it, even across a reload.

import { attempt } from '../../common/attempt.ts';
import { pause } from '../dom.ts';
import { MAX_UNFINISHED_AGE_MS } from '../limits.ts';
import { failureOf, sendRequest } from '../requests.ts';
import type { Job } from './job.ts';

export type Part = {
  url: string;
  path: string;
  size: number;
  sent: number;
  /** Where the storage has the key that resumes it. */
  storageName: string | undefined;
  /** When it was last noted, and whether its page was still open then. */
  time: number;
  isPageOpen: boolean;
  isDropped?: boolean;
};

const RETRY_MS = 5000;
/** After these, the part may still be there. */
const PASSING_CODES = ['unreachable', 'sign-in-ended', 'disk-unavailable', 'server-busy'];

function storagePrefix(): string {
  return `part ${document.body.dataset.base} ${document.body.dataset.user} `;
}

/** Storage may be switched off. Then no part outlasts its page. */
export function listParts(): Part[] {
  const names = attempt(() => Object.keys(localStorage)) ?? [];
  return names
    .filter((name) => name.startsWith(storagePrefix()))
    .flatMap((name) => attempt(() => JSON.parse(localStorage.getItem(name) ?? '')) ?? []);
}

export function notePart({ url, folder, file, sent, storageName }: Job, isPageOpen: boolean): void {
  if (!url) return;
  const path = folder + file.name;
  storePart({ url, path, size: file.size, sent, storageName, time: Date.now(), isPageOpen });
}

function storePart(part: Part): void {
  attempt(() => localStorage.setItem(storagePrefix() + part.url, JSON.stringify(part)));
}

export function forgetPart(url: string): void {
  attempt(() => localStorage.removeItem(storagePrefix() + url));
}

/** Removes it from the server as soon as that answers. Its file then starts over. */
export function dropPart(part: Part): void {
  const { storageName } = part;
  if (storageName) attempt(() => localStorage.removeItem(storageName));
  storePart({ ...part, isDropped: true });
  void removeFromServer(part.url);
}

/** Drops the job's own part, and any that an earlier page has begun for its file. */
export function dropPartsOf(job: Job): void {
  const { url, storageName } = job;
  if (!url && !storageName) return;
  notePart(job, false);
  const isOwn = (part: Part) =>
    part.url === url || (storageName && part.storageName === storageName);
  const parts = listParts().filter((part) => !part.isDropped && isOwn(part));
  for (const part of parts) dropPart(part);
  if (url && !parts.length) void removeFromServer(url);
}

/** Call it as the page starts. */
export function tidyParts(): void {
  for (const { url, time, isDropped } of listParts()) {
    if (Date.now() - time > MAX_UNFINISHED_AGE_MS) forgetPart(url);
    else if (isDropped) void removeFromServer(url);
  }
}

async function removeFromServer(url: string): Promise<void> {
  while (true) {
    const answer = await sendRequest('DELETE', url, { 'tus-resumable': '1.0.0' });
    if (answer.status === 204 || !PASSING_CODES.includes(failureOf(answer).code)) break;
    await pause(RETRY_MS);
  }
  forgetPart(url);
}
