// Receipts, by which a sender can take a file back.
//
// A receipt is its own record, sealed so that nobody can read or forge it. So giving one writes
// nothing. Only the keys are on disk, for the other servers, and a note of each used receipt.

import * as crypt from 'node:crypto';
import { waitAtMost } from '../../base/concurrency.ts';
import { randomId } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { attempt } from '../../common/attempt.ts';
import { TokenRecords } from './records.ts';

/** One without a `key` marks the receipt of its id as used. */
type ReceiptRecord = { key?: string; expires: number };

type SealingKey = { id: string; secret: Buffer; expires: number };

const CIPHER = 'aes-128-gcm';

/** A receipt is these three and then the sealed text, in base64url. */
const KEY_ID_BYTES = 16;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export class Receipts {
  readonly records: TokenRecords<ReceiptRecord>;
  private key: SealingKey | undefined;

  constructor(folders: string[]) {
    this.records = new TokenRecords(folders);
  }

  /** Only the same `holder` can open it again, and does so for at least `lifeMs`. */
  async seal(text: Buffer, holder: string, lifeMs: number): Promise<string> {
    const isFit = this.key && this.key.expires > Date.now() + lifeMs;
    const { id, secret } = (isFit && this.key) || (await this.makeKey(lifeMs));
    const nonce = takeNonce();
    const cipher = crypt.createCipheriv(CIPHER, secret, nonce).setAAD(Buffer.from(holder));
    const sealed = [cipher.update(text), cipher.final()];
    const parts = [Buffer.from(id, 'hex'), nonce, cipher.getAuthTag(), ...sealed];
    return Buffer.concat(parts).toString('base64url');
  }

  /** Nothing for a forged receipt, or another's. Its `id` is the same however it is spelt. */
  async open(receipt: string, holder: string): Promise<{ id: string; text: string } | undefined> {
    let rest = Buffer.from(receipt, 'base64url');
    const take = (count: number) => {
      const part = rest.subarray(0, count);
      rest = rest.subarray(count);
      return part;
    };
    const [keyId, nonce, tag] = [take(KEY_ID_BYTES), take(NONCE_BYTES), take(TAG_BYTES)];
    const secret = await this.findSecret(keyId.toString('hex'));
    if (!secret) return;
    return attempt(() => {
      const decipher = crypt.createDecipheriv(CIPHER, secret, nonce, { authTagLength: TAG_BYTES });
      decipher.setAAD(Buffer.from(holder)).setAuthTag(tag);
      const text = Buffer.concat([decipher.update(rest), decipher.final()]).toString();
      return { id: tag.toString('hex'), text };
    });
  }

  async isUsed(id: string): Promise<boolean> {
    return (await this.records.get(id)) !== undefined;
  }

  /** It never fails. */
  markUsed(id: string, until: number): Promise<void> {
    return this.keep(id, { expires: until });
  }

  private async findSecret(id: string): Promise<Buffer | undefined> {
    if (id === this.key?.id) return this.key.secret;
    const stored = (await this.records.get(id))?.key;
    return typeof stored === 'string' ? Buffer.from(stored, 'hex') : undefined;
  }

  /** An upload to another disk does not wait long for the disk that takes the key. */
  private async makeKey(lifeMs: number): Promise<SealingKey> {
    const secret = randomId();
    const expires = Date.now() + lifeMs + LIMITS.receiptKeyMs;
    const key = { id: randomId(), secret: Buffer.from(secret, 'hex'), expires };
    this.key = key;
    await waitAtMost(LIMITS.mountPointWaitMs, this.keep(key.id, { key: secret, expires }));
    return key;
  }

  /** On a full disk it holds for this server alone. */
  private keep(id: string, record: ReceiptRecord): Promise<void> {
    const { records } = this;
    return records.add(id, record, { flushes: false }).catch(() => records.addToMemory(id, record));
  }
}

/** A UUID's bytes come from a pool, and so cost far less than `randomBytes`. */
function takeNonce(): Buffer {
  return Buffer.from(crypt.randomUUID().replaceAll('-', ''), 'hex').subarray(0, NONCE_BYTES);
}
