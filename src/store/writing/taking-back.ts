// Giving the sender of a new file a receipt, and taking the file back by that.

import { shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { commit } from '../commit.ts';
import { mounts } from '../disk/mounts.ts';
import type { Gate } from '../gate/gate.ts';
import { checkAnswered, type Entry, isEntry, namesOf } from '../gate/place.ts';
import { hasSteadyDates } from '../reading/files.ts';
import type { Store } from '../store.ts';
import { checkMayGo, takeAway } from './deleting.ts';

/** What a receipt says: when it was given, for which state of a file, at which path. */
type Receipt = { id: string; given: number; fileId: string; names: string[] };

/** Enough for the numbers that names may get. Slashes fill what they leave. */
const SPARE_BYTES = 24;

/** How long a receipt holds. Zero if none are given. */
export function takeBackMs({ settings, trash }: Store): number {
  return trash.isOn ? settings.takeBack : 0;
}

/**
 * For a file that has just been stored. Its length follows from the path that was `sent`, and so
 * does not tell whether the name was taken. There is none for a file that replaced another.
 */
export async function giveReceipt(
  store: Store,
  gate: Gate,
  sent: readonly string[],
  { file, replaced }: { file: Entry; replaced: boolean },
): Promise<string | undefined> {
  const lifeMs = takeBackMs(store);
  const sentBytes = Buffer.byteLength(sent.join('/'));
  if (lifeMs === 0 || replaced || sentBytes > LIMITS.receiptPathBytes) return;
  const path = namesOf(file).join('/');
  const filling = '/'.repeat(Math.max(0, sentBytes + SPARE_BYTES - Buffer.byteLength(path)));
  const text = `${Date.now().toString(36)}/${identifyState(file)}/${path}${filling}`;
  return store.receipts.seal(Buffer.from(text), identifyHolder(gate), lifeMs);
}

/** Moves the file of a receipt to the trash. The actor needs no right to delete. */
export async function takeBack(store: Store, gate: Gate, text: string): Promise<Entry> {
  const { id, given, fileId, names } = await readReceipt(store, gate, text);
  return commit(store, {
    folder: await gate.locateFolder(names),
    actor: gate.actor,
    async check() {
      if (await store.receipts.isUsed(id)) {
        throw new Refusal('receipt-used', 'It has been taken back already');
      }
      const file = await gate.resolveExact(names);
      checkAnswered(file);
      if (!isEntry(file) || file.realPath !== file.entryPath || identifyState(file) !== fileId) {
        throw new Refusal(
          'file-changed',
          'It has been changed, moved or deleted since you sent it',
        );
      }
      await checkMayGo(store, gate, file);
      return file;
    },
    async apply(file, change) {
      const quotas = await store.quotas.listOver(file.entryPath);
      const slot = await takeAway(change, gate, file, 'taken-back', true);
      const kept = slot && (await store.trash.read(slot.slotPath).catch(ignore));
      change.onceMade.push(() => {
        for (const quota of quotas) if (kept) quota.holdTakenBack(kept);
      });
      // Where a disk keeps no change time, a restored file would pass for the same.
      await store.receipts.markUsed(id, given + takeBackMs(store) + LIMITS.receiptKeyMs);
      return file;
    },
  });
}

async function readReceipt(store: Store, gate: Gate, text: string): Promise<Receipt> {
  const opened = await store.receipts.open(text, identifyHolder(gate));
  const [time = '', fileId = '', ...names] = opened?.text.split('/').filter(Boolean) ?? [];
  const given = Number.parseInt(time, 36);
  const lifeMs = takeBackMs(store);
  if (!opened || lifeMs === 0 || Date.now() > given + lifeMs) {
    const hint = "This receipt is unknown, too old, or another sender's";
    throw new Refusal('no-such-receipt', 'It can no longer be taken back', { hint });
  }
  return { id: opened.id, given, fileId, names };
}

/** All visitors count as one sender. It is the receipt that tells them apart. */
function identifyHolder({ actor }: Gate): string {
  return JSON.stringify([actor.name, actor.since, actor.shareLinkId]);
}

/** A text of fixed length that changes with the file, as far as its disk shows that. */
function identifyState({ kind, realPath, stats }: Entry): string {
  const times = hasSteadyDates(realPath) ? `${stats.mtimeMs} ${stats.ctimeMs}` : '';
  const inode = mounts.of(realPath).isLocal ? stats.ino : 0;
  return shortHash(`${kind} ${stats.size} ${times} ${inode}`).slice(0, 16);
}
