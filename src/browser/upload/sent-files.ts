// What this browser has sent: for taking it back, and since a drop box does not tell what it holds.

import { attempt } from '../../common/attempt.ts';
import { MAX_SENT_AGE_MS, MAX_SENT_FILES } from '../limits.ts';

/** `path` is the one that the server gave. `likeness` is kept only for a drop box. */
export type SentFile = { likeness: string; time: number; path: string; receipt: string };

/** As the storage has it. An earlier version stored only the first two. */
type StoredFile = [likeness: string, time: number, path?: string, receipt?: string];

/** Each write takes the whole list, so while many files go, they are stored together. */
const STORE_DELAY_MS = 1000;

const unstored: SentFile[] = [];

/** Each runs after the list has changed, in this tab or in another. */
const listeners: (() => void)[] = [];

function nameSentStorage(): string {
  return `sent ${document.body.dataset.base} ${document.body.dataset.user}`;
}

export function onSentFilesChange(listener: () => void): void {
  listeners.push(listener);
  addEventListener('storage', ({ key }) => key === nameSentStorage() && listener());
}

/** The oldest first. Storage may be switched off. */
export function listSentFiles(): SentFile[] {
  const parse = (): StoredFile[] => [...JSON.parse(localStorage.getItem(nameSentStorage()) ?? '')];
  const isWorthKeeping = (file: SentFile) =>
    mayTakeBack(file) || (file.likeness && Date.now() - file.time < MAX_SENT_AGE_MS);
  return (attempt(parse) ?? [])
    .map(([likeness, time, path = '', receipt = '']) => ({ likeness, time, path, receipt }))
    .concat(unstored)
    .filter(isWorthKeeping);
}

export function mayTakeBack({ time, receipt }: SentFile): boolean {
  return receipt !== '' && Date.now() < time + Number(document.body.dataset.takeBackMs);
}

/** The latest file that was sent to this path, if it can be taken back. */
export function findReceipt(path: string): SentFile | undefined {
  return listSentFiles().findLast((file) => file.path === path && mayTakeBack(file));
}

/** Call `flushSentFiles` when the uploads end, or the page does. */
export function rememberSent(file: SentFile): void {
  unstored.push(file);
  if (unstored.length === 1) setTimeout(flushSentFiles, STORE_DELAY_MS);
}

export function flushSentFiles(): void {
  if (unstored.length) storeSentFiles(listSentFiles());
}

/** Replaces each file by what `edit` gives, or drops it. */
export function editSentFiles(edit: (file: SentFile) => SentFile | undefined): void {
  storeSentFiles(listSentFiles().flatMap((file) => edit(file) ?? []));
}

function storeSentFiles(files: SentFile[]): void {
  unstored.length = 0;
  const stored = files
    .slice(-MAX_SENT_FILES)
    .map(({ likeness, time, path, receipt }): StoredFile => [likeness, time, path, receipt]);
  attempt(() => localStorage.setItem(nameSentStorage(), JSON.stringify(stored)));
  for (const listener of listeners) listener();
}
