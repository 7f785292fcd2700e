// Users who have left, and the newcomers who get their names.
//
// Records name a user by name alone. So a name that has left is noted, and when it is given again,
// all that it still holds ends. Until then nothing is deleted.

import { randomId } from '../../base/ids.ts';
import { warn } from '../../base/output.ts';
import { quote } from '../../base/text.ts';
import { STATE_NAME } from '../disk/state.ts';
import type { Store } from '../store.ts';
import type { TokenRecords, TurnoverRecord } from '../tokens/records.ts';

/** The names that have a link, a sign-in or an entry in the trash, the quickest to find first. */
export async function* listNamesOnRecord({ links, signIns, trash }: Store) {
  for (const records of [links, signIns]) {
    yield (await records.list()).flatMap(({ record }) => record.user ?? []);
  }
  yield (await trash.list()).flatMap(({ user }) => user ?? []);
}

export async function noteDepartures(store: Store, names: readonly string[]): Promise<void> {
  if (names.length === 0) return;
  const noted = (await store.turnover.list()).filter(({ record }) => record.event === 'left');
  for (const name of new Set(names)) {
    if (noted.some(({ record }) => record.user === name)) continue;
    const { id } = await noteTurnover(store, name, 'left');
    warn(
      `${quote(name)} is no longer a user; whoever gets that name next will start afresh. ` +
        `If that was a slip, first delete ${STATE_NAME}/turnover/${id}.json in the shared folder`,
    );
  }
}

export async function withdrawDepartures({ turnover }: Store, names: readonly string[]) {
  for (const { id, record } of names.length ? await turnover.list() : []) {
    if (record.event === 'left' && names.includes(record.user)) await turnover.delete(id);
  }
}

/** For each of these names that another had before, the time at which its present user came. */
export async function receiveUsers(store: Store, names: readonly string[]) {
  const arrivals = new Map<string, number>();
  const records = names.length ? await store.turnover.list() : [];
  for (const name of names) {
    const own = records.filter(({ record }) => record.user === name);
    if (own.some(({ record }) => record.event === 'left')) {
      await endRecordsOf(store.links, name);
      await endRecordsOf(store.signIns, name);
      const { time } = await noteTurnover(store, name, 'came');
      arrivals.set(name, time);
      warn(
        `${quote(name)} is a newcomer; the links and sign-ins of the name's last user have ended`,
      );
      for (const { id } of own) await store.turnover.delete(id);
    } else if (own.length) {
      arrivals.set(name, Math.max(...own.map(({ record }) => record.time)));
    }
  }
  return arrivals;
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
async function noteTurnover({ turnover }: Store, user: string, event: TurnoverRecord['event']) {
  const id = randomId();
  const record = { user, event, time: Date.now(), expires: Number.MAX_SAFE_INTEGER };
  await turnover.add(id, record).catch(() => turnover.addToMemory(id, record));
  return { id, time: record.time };
}
