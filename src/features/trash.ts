// The trash's page, and restoring or removing what it holds.

import { DAY } from '../base/limits.ts';
import { formatSize } from '../common/wording.ts';
import type { Context } from '../http/context.ts';
import { JSON_TEXT } from '../http/headers.ts';
import { csrfQuery } from '../http/other-sites.ts';
import {
  choosePage,
  renderPage,
  reserveForRows,
  sendPageWithRows,
  stringifyEntries,
} from '../http/pages.ts';
import { chooseParameter } from '../http/parameters.ts';
import type { LinkMaker, TrashRowView } from '../pages/data.ts';
import { kindOfName } from '../pages/kinds.ts';
import { formatTime } from '../pages/renderer.ts';
import type { TrashEntry } from '../store/trash/slots.ts';
import { mergeFromTrash } from '../store/writing/merging.ts';
import { listTrash, purgeFromTrash, restoreFromTrash } from '../store/writing/restoring.ts';

export async function showTrash(context: Context): Promise<void> {
  const { renderer, store } = context.server;
  const format = chooseParameter(context, 'format', ['', 'json']);
  const entries = await listTrash(context.store, context.gate);
  await reserveForRows(context, entries.length);
  if (format === 'json') {
    const pieces = stringifyEntries(entries, (batch) => batch.map(describeTrashEntry));
    return context.sendPieces(200, JSON_TEXT, pieces);
  }

  const { shown, ...paging } = choosePage(context, entries);
  const url = `${context.base}/trash/`;
  const proof = csrfQuery(context);
  const link: LinkMaker = ({ page }) => `${url}?page=${page}`;
  const data = {
    title: 'Trash',
    ...paging,
    url,
    link,
    days: store.trash.keepMs / DAY,
    newestId: entries[0]?.id ?? '',
  };
  return sendPageWithRows(context, renderPage(context, 'trash', data), shown, (batch) =>
    renderer.renderPart('trash-rows', { url, proof, rows: batch.map(describeTrashRow) }),
  );
}

function describeTrashEntry({ id, names, isFolder, size, deleted, reason, user }: TrashEntry) {
  return {
    id,
    path: names.join('/'),
    type: isFolder ? 'folder' : 'file',
    size,
    deleted: new Date(deleted).toISOString(),
    reason,
    user: user ?? null,
  };
}

function describeTrashRow(entry: TrashEntry): TrashRowView {
  const { id, names, isFolder, size, deleted } = entry;
  const name = names.at(-1) ?? '';
  return {
    id,
    name,
    kind: isFolder ? 'folder' : kindOfName(name),
    from: `/${names.slice(0, -1).join('/')}`,
    size: size === null ? '' : formatSize(size),
    time: formatTime(deleted),
    event: describeEvent(entry),
  };
}

function describeEvent({ reason, user }: TrashEntry): string {
  if (reason === 'expired') return reason;
  if (reason === 'taken-back') return `taken back by ${user ?? 'its sender'}`;
  return `${reason} by ${user ?? 'a visitor'}`;
}

/** With `?merge`, a folder goes into the one that has its name by now. */
export async function serveRestore(context: Context): Promise<void> {
  const { store, gate, query } = context;
  const id = context.names.join('/');
  const merged = query.has('merge') ? await mergeFromTrash(store, gate, id) : undefined;
  const { names, ...counts } = merged ?? { names: await restoreFromTrash(store, gate, id) };
  const path = names.join('/');
  context.logNotes?.note({ to: path });
  if (!context.wantsPage) return context.sendJson(200, { path, ...counts });
  return context.send(303, { location: `${context.base}/trash/` });
}

/** Removes the entry that the URL names, or with none named, all that the sender can see. */
export async function servePurge(context: Context): Promise<void> {
  await purgeFromTrash(context.store, context.gate, context.names.join('/'));
  return context.send(204);
}
