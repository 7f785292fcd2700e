// Many small files in one request: a batch brings their bytes, and an offer asks which are needed.

import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { attempt } from '../../common/attempt.ts';
import { encodeNames } from '../../common/urls.ts';
import type { Context } from '../../http/context.ts';
import { describeRefusal, toRefusal } from '../../http/errors.ts';
import { namesOf } from '../../store/gate/place.ts';
import { DuplicateSearch, type OfferedFile } from '../../store/uploads/duplicates.ts';
import { describeUpload, parseByteCount, parseMetadata } from './headers.ts';
import { beginUpload } from './uploading.ts';

export const BATCH_BODY = 'application/vnd.file-server.batch';

/**
 * Many small creations in one request, since a request costs a browser more than a small file does.
 * The body is a line of JSON, `[[metadata, size], ...]`, and then the bytes of each file.
 */
export async function receiveBatch(context: Context): Promise<void> {
  const files = parseBatch(await readHeldBody(context));
  const saveOne = async ({ metadata, bytes }: BatchedFile) => {
    try {
      const upload = await beginUpload(context, metadata, bytes.length, bytes);
      const headers = await describeUpload(context, upload);
      const saved = headers['file-server-saved'];
      if (!saved) throw new Refusal('upload-busy', 'It was begun before; go on with it by itself');
      if (headers['file-server-already-there']) return { saved, alreadyThere: true };
      return { saved, receipt: upload.receipt };
    } catch (error) {
      return describeRefusal(context, toRefusal(error));
    }
  };
  return context.sendJson(200, { files: await Promise.all(files.map(saveOne)) });
}

/** It stays in memory until the answer, so it counts for that long. */
function readHeldBody(context: Context): Promise<Buffer> {
  return context.readBody(LIMITS.tusBatchBytes, undefined, context.lease('batches'));
}

type BatchedFile = { metadata: string; bytes: Buffer };

function parseBatch(body: Buffer): BatchedFile[] {
  const words = `A batch lists up to ${LIMITS.tusBatchFiles} files, and then has their bytes`;
  let offset = body.indexOf('\n') + 1;
  const list = parseList(body.toString('utf8', 0, offset), LIMITS.tusBatchFiles, words);
  const files = list.map(({ metadata, size }) => {
    offset += size;
    return { metadata, bytes: body.subarray(offset - size, offset) };
  });
  if (offset !== body.length) throw new Refusal('bad-request', words);
  return files;
}

/** Reads `[[metadata, size], ...]`, or refuses it with these words. */
function parseList(text: string, maxFiles: number, words: string) {
  const list: unknown = attempt(() => JSON.parse(text));
  if (!Array.isArray(list) || list.length > maxFiles) throw new Refusal('bad-request', words);
  return list.map((item) => {
    const [metadata, size]: unknown[] = Array.isArray(item) ? item : [];
    const isSound = typeof metadata === 'string' && typeof size !== 'object';
    if (!isSound) throw new Refusal('bad-request', words);
    return { metadata, size: parseByteCount(size, 'A size') };
  });
}

export const OFFER_BODY = 'application/vnd.file-server.offer';

/** The body is the list that a batch starts with, `[[metadata, size], ...]`, and nothing else. */
export async function answerOffer(context: Context): Promise<void> {
  const body = await readHeldBody(context);
  const words = `An offer lists up to ${LIMITS.tusOfferFiles} files`;
  const list = parseList(body.toString(), LIMITS.tusOfferFiles, words);
  const offered = list.map(({ metadata, size }) => ({ ...parseMetadata(metadata), size }));
  const paths = await findPathsOfDuplicates(context, offered);
  const files = paths.map((saved) => (saved ? { saved, alreadyThere: true } : {}));
  return context.sendJson(200, { files });
}

/** For each file, the percent-encoded path of its duplicate, or nothing. */
export async function findPathsOfDuplicates(context: Context, files: OfferedFile[]) {
  const search = new DuplicateSearch(context.store, context.gate, () => context.isClientGone);
  const duplicates = await search.findAll(files);
  return duplicates.map((duplicate) => duplicate && encodeNames(namesOf(duplicate)));
}
