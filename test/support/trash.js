// The trash, through the server and on disk.
import fs from 'node:fs';
import { join } from 'node:path';

export const TRASH = '.file-server-trash';
export const RECORD = '.file-server-record.json';
export const NO_TRASH = '--trash-days=0';

export const listTrash = async (server, headers) =>
  (await server.get('/trash/?format=json', headers)).json().entries;

export const pathsInTrash = async (server, headers) =>
  (await listTrash(server, headers)).map(({ path }) => path);

/** Deletes an entry, and gives its id in the trash. */
export const discard = async (server, path, headers) =>
  (await server.send('DELETE', `/browse/${path}`, headers)).headers['file-server-trash'];

export const restore = (server, id, headers) =>
  server.send('POST', `/trash/${id}`, { accept: 'application/json', ...headers });

/** Where the root's trash keeps an entry of its listing. */
export const keptPath = (root, { id, path }) => join(root, TRASH, id, path.split('/').at(-1));

/** The id of an entry that was deleted some days ago. */
export function idFrom(daysAgo, serial = 0) {
  const time = new Date(Date.now() - daysAgo * 86_400_000).toISOString();
  return `${time.replace(/[-:Z]/g, '').replace(/[T.]/g, '-')}-${`${serial}`.padStart(12, '0')}`;
}

/** Files for `makeFolder`: one slot of the trash. */
export function slot(id, path, content, record = { version: 1, path, reason: 'deleted' }) {
  const text = typeof record === 'string' ? record : JSON.stringify(record);
  return {
    [`${TRASH}/${id}/${path.split('/').at(-1)}`]: content,
    [`${TRASH}/${id}/${RECORD}`]: text,
  };
}

export const slotsOnDisk = (root) => fs.readdirSync(join(root, TRASH));
