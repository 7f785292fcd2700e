// Asking which files the folder already has, before any of their bytes are sent.

import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { attempt } from '../../common/attempt.ts';
import { encodeNames } from '../../common/urls.ts';
import type { Context } from '../../http/context.ts';
import { namesOf } from '../../store/gate/place.ts';
import { findTwinsByTime, type OfferedFile } from '../../store/writing/twins-by-time.ts';
import { parseByteCount, parseMetadata } from './headers.ts';

export const OFFER_BODY = 'application/vnd.file-server.offer';

/** The body is the list that a batch starts with, `[[metadata, size], ...]`, and nothing else. */
export async function answerOffer(context: Context): Promise<void> {
  const body = await context.readBody(LIMITS.tusBatchBytes);
  const list: unknown = attempt(() => JSON.parse(body.toString()));
  if (!Array.isArray(list) || list.length > LIMITS.tusOfferFiles) {
    throw new Refusal('bad-request', `An offer lists up to ${LIMITS.tusOfferFiles} files`);
  }

  const offered = list.map((item) => {
    const size = parseByteCount(item?.[1], 'A size');
    return { ...parseMetadata(String(item[0])), size };
  });
  const paths = await findPathsOfTwins(context, offered);
  const files = paths.map((saved) => (saved ? { saved, alreadyThere: true } : {}));
  return context.sendJson(200, { files });
}

/** For each file, the percent-encoded path of one with its size and time, or nothing. */
export async function findPathsOfTwins({ store, gate }: Context, files: OfferedFile[]) {
  const twins = await findTwinsByTime(store, gate, files);
  return twins.map((twin) => twin && encodeNames(namesOf(twin)));
}
