// Taking an upload's bytes, and giving it its name once it is whole.

import { dirname } from 'node:path';
import { Readable } from 'node:stream';
import { randomId } from '../../base/ids.ts';
import { isRefusal, protocolError, Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from '../disk/calls.ts';
import { unlessFault } from '../disk/errors.ts';
import { flushPath, type OpenFile } from '../disk/open-file.ts';
import { removeTree } from '../disk/trees.ts';
import { writeRecord } from '../drafts/drafts.ts';
import type { Gate } from '../gate/gate.ts';
import { type Entry, namesOf, type Place } from '../gate/place.ts';
import { computeChecksum } from '../reading/files.ts';
import type { Store } from '../store.ts';
import { checkStoreRequest, publishDraft, takeRoomForDraft } from '../writing/saving.ts';
import { giveReceipt } from '../writing/taking-back.ts';
import { appendToDraft, type DraftWriter, writeDraft } from '../writing/write-draft.ts';
import { publishOnce } from './duplicates.ts';
import {
  addToRecord,
  awaitsPublishing,
  findBegunUpload,
  findClaimedFile,
  loadUpload,
  recordUpload,
  removeUpload,
  type TusUpload,
  toStoreRequest,
  type UploadFacts,
} from './records.ts';

/** Who sends the bytes. `logSaved` is called as soon as the file is stored. */
type Receiver = { store: Store; gate: Gate; logSaved(file: Entry): void };

/** Finds the upload with this id or begins it, and adds the body unless it has bytes already. */
export async function receiveUpload(
  receiver: Receiver,
  id: string,
  facts: UploadFacts,
  body: Buffer | (() => Readable) | undefined,
): Promise<TusUpload> {
  const { store, gate } = receiver;
  const { home, begun } = await findBegunUpload(store, gate, id, facts);
  const openBody = Buffer.isBuffer(body) ? () => Readable.from([body]) : body;
  if (begun) return advanceUpload(receiver, begun, begun.offset === 0 ? openBody : undefined);

  const { upload, plan } = await recordUpload(store, gate, { home, id }, facts);
  const { mode } = plan;
  const { draftPath, size } = upload;
  if (Buffer.isBuffer(body)) {
    // Bytes that are all here cannot hang, so no other request has to take over from this one.
    const checkSize = takeRoomForDraft(store, gate, plan, draftPath);
    const fill = (writer: DraftWriter) => writer.write([body]);
    return writeDraft(store, gate, draftPath, fill, { mode, checkSize })
      .then(() => publishUpload(receiver, { ...upload, offset: size }))
      .catch(settleRoom(store, upload));
  }
  const makeDraft = () => disk.writeFile(draftPath, '', { flag: 'wx', mode });
  await store.space.retryWhileFull(gate, dirname(draftPath), makeDraft);
  return advanceUpload(receiver, upload, openBody);
}

/** Appends the body, if there is one, and publishes the draft once it is whole. */
export function advanceUpload(
  receiver: Receiver,
  upload: TusUpload,
  openBody?: () => Readable,
): Promise<TusUpload> {
  const hasMore = openBody && upload.offset < upload.size;
  const advancing = hasMore
    ? appendToUpload(receiver, upload, openBody)
    : publishIfComplete(receiver, upload);
  return advancing.catch(settleRoom(receiver.store, upload));
}

/**
 * For `catch`. An upload that is over a quota goes, since it would hold its room for a day against
 * those that do fit. If a draft has left with its folder, only a count can tell where it is now.
 */
function settleRoom(store: Store, upload: TusUpload): (error: unknown) => Promise<never> {
  return async (error) => {
    if (isRefusal(error, 'over-quota')) await removeUpload(store, upload);
    else await store.quotas.doubtIfMissing(upload.draftPath);
    throw error;
  };
}

function appendToUpload(receiver: Receiver, upload: TusUpload, openBody: () => Readable) {
  const { store, gate } = receiver;
  const { size, offset, draftPath } = upload;

  return asOnlyWriter(store, gate, upload, async (checkWriter) => {
    const plan = await checkStoreRequest(store, gate, toStoreRequest(store, gate, upload));
    const holdRoom = takeRoomForDraft(store, gate, plan, draftPath);
    const checkSize = async (reached: number, file: OpenFile) => {
      await checkWriter();
      if (reached <= size) return holdRoom(reached);
      await file.truncate(offset);
      await holdRoom(offset);
      throw bodyTooLong();
    };
    await appendToDraft(store, gate, draftPath, openBody(), { checkSize, offset, finalSize: size });

    const written = await loadUpload(store, gate, upload);
    return awaitsPublishing(written) ? publishUpload(receiver, written, checkWriter) : written;
  });
}

async function publishIfComplete(receiver: Receiver, upload: TusUpload): Promise<TusUpload> {
  const { store, gate } = receiver;
  if (!awaitsPublishing(upload)) return upload;
  return asOnlyWriter(store, gate, upload, async (checkWriter) => {
    // A crash may have come between the last byte and the flush.
    if (await disk.exists(upload.draftPath)) await flushPath(upload.draftPath);
    const current = await loadUpload(store, gate, upload);
    return awaitsPublishing(current) ? publishUpload(receiver, current, checkWriter) : current;
  });
}

/** Notes each step in the record, so that a retry after a crash makes no second copy. */
async function publishUpload(
  receiver: Receiver,
  upload: TusUpload,
  checkWriter?: () => Promise<void>,
) {
  const { store, gate } = receiver;
  const beforeNaming = async (place: Place) => {
    if (checkWriter) {
      await checkWriter();
      const current = await loadUpload(store, gate, upload);
      if (await findClaimedFile(gate, current))
        throw new Refusal('upload-busy', 'It is being saved');
    }
    await addToRecord(upload, { claimed: namesOf(place) });
  };

  let file = await findClaimedFile(gate, upload);
  let receipt: string | undefined;
  if (file) {
    await removeTree(upload.draftPath);
    await flushPath(dirname(file.realPath));
  } else {
    await verifyChecksum(store, upload);
    const request = { ...toStoreRequest(store, gate, upload), beforeNaming };
    const publish = upload.once ? publishOnce : publishDraft;
    const result = await publish(store, gate, upload.draftPath, request);
    if ('duplicate' in result) return endAsDuplicate(store, upload, result.duplicate);
    file = result.file;
    receipt = await giveReceipt(store, gate, upload.names, result);
  }
  receiver.logSaved(file);

  const saved = namesOf(file);
  await addToRecord(upload, { saved, receipt });
  return { ...upload, saved, receipt };
}

/** An upload that was resumed with another file's bytes is of no use to anybody. */
async function verifyChecksum(store: Store, upload: TusUpload): Promise<void> {
  const { sha256, draftPath } = upload;
  if (!sha256 || sha256 === (await computeChecksum(draftPath, store.workload))) return;
  await removeUpload(store, upload);
  throw new Refusal(
    'file-changed',
    'The bytes that arrived are not those of the file; send it again',
  );
}

/** The record comes first, so that a retry after a crash does not find the upload lost. */
async function endAsDuplicate(store: Store, upload: TusUpload, duplicate: Place) {
  const facts = { saved: namesOf(duplicate), isTwin: true };
  await addToRecord(upload, facts);
  store.quotas.release(upload.draftPath);
  await removeTree(upload.draftPath);
  return { ...upload, ...facts };
}

/** The take-over between servers: `checkWriter` throws once the token on disk is another's. */
async function asOnlyWriter<T>(
  store: Store,
  gate: Gate,
  { home, id, draftPath }: TusUpload,
  work: (checkWriter: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const token = randomId();
  const record = await store.space.retryWhileFull(gate, home, () =>
    writeRecord(home, `${id}-writer`, draftPath, { token }),
  );
  const isWriter = async () => (await disk.readText(record).catch(unlessFault))?.includes(token);
  try {
    return await work(async () => {
      if (await isWriter()) return;
      const hint = 'Another request has taken over this upload';
      throw new Refusal('upload-busy', 'It is being sent again from elsewhere', { hint });
    });
  } finally {
    if (await isWriter().catch(ignore)) await disk.unlinkSmall(record).catch(ignore);
  }
}

export function bodyTooLong(): Refusal {
  return protocolError('request-too-large', 'The body goes past Upload-Length');
}
