// Removed users, and the new users who get their names.
//
// Records name a user by name alone. So a removal is recorded, and when the name is reused,
// all that it still holds ends. Until then nothing is deleted.

import { randomId } from '../../base/ids.ts';
import { warn } from '../../base/output.ts';
import { quote } from '../../base/text.ts';
import { STATE_NAME } from '../disk/state.ts';
import type { Store } from '../store.ts';
import type { TokenRecords, UserChangeRecord } from '../tokens/records.ts';

/** The names that have a share link, a sign-in or a trash entry, the quickest to find first. */
export async function* listNamesOnRecord({ shareLinks, signIns, trash }: Store) {
  for (const records of [shareLinks, signIns]) {
    yield (await records.list()).flatMap(({ record }) => record.user ?? []);
  }
  yield (await trash.list()).flatMap(({ user }) => user ?? []);
}

export async function recordRemovals(store: Store, names: readonly string[]): Promise<void> {
  if (names.length === 0) return;
  const noted = (await store.userChanges.list()).filter(({ record }) => record.event === 'left');
  for (const name of new Set(names)) {
    if (noted.some(({ record }) => record.user === name)) continue;
    const { id } = await recordUserChange(store, name, 'left');
    warn(
      `${quote(name)} is no longer a user; whoever gets that name next will start afresh. ` +
        `If that was a slip, first delete ${STATE_NAME}/turnover/${id}.json in the shared folder`,
    );
  }
}

export async function cancelRemovals({ userChanges }: Store, names: readonly string[]) {
  for (const { id, record } of names.length ? await userChanges.list() : []) {
    if (record.event === 'left' && names.includes(record.user)) await userChanges.delete(id);
  }
}

/** For each of these names that another had before, when its present user was added. */
export async function registerNewUsers(store: Store, names: readonly string[]) {
  const addedAt = new Map<string, number>();
  const records = names.length ? await store.userChanges.list() : [];
  for (const name of names) {
    const own = records.filter(({ record }) => record.user === name);
    if (own.some(({ record }) => record.event === 'left')) {
      await endRecordsOf(store.shareLinks, name);
      await endRecordsOf(store.signIns, name);
      const { time } = await recordUserChange(store, name, 'came');
      addedAt.set(name, time);
      warn(
        `${quote(name)} is a newcomer; the links and sign-ins of the name's last user have ended`,
      );
      for (const { id } of own) await store.userChanges.delete(id);
    } else if (own.length) {
      addedAt.set(name, Math.max(...own.map(({ record }) => record.time)));
    }
  }
  return addedAt;
}

export async function endRecordsOf<T extends { user?: string | undefined; expires: number }>(
  records: TokenRecords<T>,
  name: string,
): Promise<void> {
  for (const { id, record } of await records.list()) {
    if (record.user === name) await records.delete(id);
  }
}

/** A full disk must not keep a user in or out. */
async function recordUserChange(
  { userChanges }: Store,
  user: string,
  event: UserChangeRecord['event'],
) {
  const id = randomId();
  const record = { user, event, time: Date.now(), expires: Number.MAX_SAFE_INTEGER };
  await userChanges.add(id, record).catch(() => userChanges.addToMemory(id, record));
  return { id, time: record.time };
}
