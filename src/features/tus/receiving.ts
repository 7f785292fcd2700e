// Taking an upload's bytes, and giving it its name once it is whole.

import { dirname } from 'node:path';
import type { Readable } from 'node:stream';
import { randomId, shortHash } from '../../base/ids.ts';
import { Refusal } from '../../base/refusal.ts';
import type { Context } from '../../http/context.ts';
import { disk } from '../../store/disk/calls.ts';
import { flushPath } from '../../store/disk/flushing.ts';
import type { OpenFile } from '../../store/disk/open-file.ts';
import { removeTree } from '../../store/disk/trees.ts';
import { namesOf, type Place } from '../../store/gate/place.ts';
import { addToRecord } from '../../store/writing/draft-records.ts';
import { checkStoreRequest, publishDraft } from '../../store/writing/saving.ts';
import { publishOnce } from '../../store/writing/saving-once.ts';
import { appendToDraft } from '../../store/writing/write-draft.ts';
import { bodyTooLong, parseMetadata } from './headers.ts';
import {
  awaitsPublishing,
  findClaimedFile,
  findOrCreateUpload,
  loadUpload,
  removeUpload,
  type TusRecord,
  type TusUpload,
  toStoreRequest,
} from './uploads.ts';
import { asOnlyWriter, takeOverUpload } from './writers.ts';

/** With a `key`, a repeated request finds its upload again, even if the first answer was lost. */
export function beginUpload(
  context: Context,
  metadata: string,
  size: number,
  openBody?: () => Readable,
) {
  const { store, gate } = context;
  const { names, mtime, key, once } = parseMetadata(metadata);
  const { name: user, linkId } = gate.actor;
  const identity = JSON.stringify([key ?? randomId(), names, size, user]) + (linkId ?? '');
  const id = shortHash(identity);

  return takeOverUpload(context, id, async () => {
    const facts = { names, size, mtime, metadata, ...(once && { once: true }) };
    const upload = await findOrCreateUpload(store, gate, id, facts);
    try {
      if (openBody && upload.offset === 0) return await appendBody(context, upload, openBody);
      return await publishIfComplete(context, upload);
    } catch (error) {
      if (!key) await removeUpload(store, upload); // Nobody knows its address.
      throw error;
    }
  });
}

/** Appends a body, and publishes the draft if that completes it. */
export function appendBody(
  context: Context,
  upload: TusUpload,
  openBody: () => Readable,
): Promise<TusUpload> {
  const { store, gate } = context;
  const { size, offset, draftPath } = upload;
  if (offset >= size) return publishIfComplete(context, upload);

  return asOnlyWriter(store, gate, upload, async (checkWriter) => {
    await checkStoreRequest(store, gate, toStoreRequest(store, gate, upload));
    const checkSize = async (reached: number, file: OpenFile) => {
      await checkWriter();
      if (reached <= size) return;
      await file.truncate(offset);
      throw bodyTooLong();
    };
    await appendToDraft(store, gate, draftPath, openBody(), { checkSize, offset, finalSize: size });

    const written = await loadUpload(store, gate, upload);
    return awaitsPublishing(written) ? publishUpload(context, written, checkWriter) : written;
  });
}

export async function publishIfComplete(context: Context, upload: TusUpload): Promise<TusUpload> {
  const { store, gate } = context;
  if (!awaitsPublishing(upload)) return upload;
  return asOnlyWriter(store, gate, upload, async (checkWriter) => {
    // A crash may have come between the last byte and the flush.
    if (await disk.exists(upload.draftPath)) await flushPath(upload.draftPath);
    const current = await loadUpload(store, gate, upload);
    return awaitsPublishing(current) ? publishUpload(context, current, checkWriter) : current;
  });
}

/** Notes each step in the record, so that a retry after a crash makes no second copy. */
async function publishUpload(
  context: Context,
  upload: TusUpload,
  checkWriter: () => Promise<void>,
) {
  const { store, gate } = context;
  const note = (facts: Partial<TusRecord>) => addToRecord(upload.home, upload.id, facts);
  const beforeNaming = async (place: Place) => {
    await checkWriter();
    const current = await loadUpload(store, gate, upload);
    if (await findClaimedFile(gate, current)) throw new Refusal('upload-busy', 'It is being saved');
    await note({ claimed: namesOf(place) });
  };

  let file = await findClaimedFile(gate, upload);
  if (file) {
    await removeTree(upload.draftPath);
    await flushPath(dirname(file.realPath));
  } else {
    const request = { ...toStoreRequest(store, gate, upload), beforeNaming };
    const publish = upload.once ? publishOnce : publishDraft;
    const result = await publish(store, gate, upload.draftPath, request);
    if ('twin' in result) return endWithTwin(upload, result.twin);
    file = result.file;
  }
  context.logSaved(file);

  const saved = namesOf(file);
  await note({ saved });
  return { ...upload, saved };
}

/** The record comes first, so that a retry after a crash does not find the upload lost. */
async function endWithTwin(upload: TusUpload, twin: Place): Promise<TusUpload> {
  const facts = { saved: namesOf(twin), isTwin: true };
  await addToRecord(upload.home, upload.id, facts);
  await removeTree(upload.draftPath);
  return { ...upload, ...facts };
}
