// The entries of the trash, as the page knows them.

import type { Path } from '../paths.ts';
import { fetchRecords } from '../requests.ts';

/** `path` is where it was. Ids sort by the time of deletion. */
export type TrashEntry = {
  id: string;
  url: string;
  name: string;
  path: Path;
  isFolder: boolean;
  row?: HTMLElement;
};
type TrashRecord = { id: string; path: string; type: string; reason: string; deleted: string };

export function toTrashEntry(id: string, path: Path, isFolder: boolean): TrashEntry {
  const url = `${document.body.dataset.base}/trash/${id}`;
  return { id, url, name: path.at(-1) ?? '', path, isFolder };
}

/** The newest first. `deleted` is a time by the server's clock, and 0 for a replaced version. */
export async function fetchTrash() {
  const { entries, now } = await fetchRecords<TrashRecord>('trash');
  const toEntry = ({ id, path, type, reason, deleted }: TrashRecord) => ({
    ...toTrashEntry(id, path.split('/'), type === 'folder'),
    deleted: reason === 'deleted' ? Date.parse(deleted) : 0,
  });
  return { entries: entries.map(toEntry), now };
}

export async function isInTrash({ id }: TrashEntry): Promise<boolean> {
  return (await fetchTrash()).entries.some((entry) => entry.id === id);
}
