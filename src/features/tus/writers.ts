// One writer for each upload, on this server and between servers.

import * as fs from 'node:fs';
import type * as http from 'node:http';
import { randomId } from '../../base/ids.ts';
import { Mutex } from '../../base/mutex.ts';
import { attempt } from '../../common/attempt.ts';
import type { Context } from '../../http/context.ts';
import { Refusal, toRefusal } from '../../http/refusal.ts';
import type { Store } from '../../store/store.ts';
import { writeRecord } from '../../store/writing/draft-records.ts';
import type { TusUpload } from './uploads.ts';

declare module 'fastify' {
  interface FastifyInstance {
    tusWriters: TusWriters;
  }
}

/** Lets one request at a time work on an upload. */
export class TusWriters {
  private readonly newest = new Map<string, { request: http.IncomingMessage; mutex: Mutex }>();

  /** Cuts off the request before this one, which may hang on a connection that is long dead. */
  async takeOver<T>(id: string, request: http.IncomingMessage, work: () => Promise<T>): Promise<T> {
    const earlier = this.newest.get(id);
    if (earlier && !earlier.request.complete) earlier.request.destroy();

    const writer = { request, mutex: earlier?.mutex ?? new Mutex() };
    this.newest.set(id, writer);
    try {
      return await writer.mutex.run(work);
    } finally {
      if (this.newest.get(id) === writer) this.newest.delete(id);
    }
  }
}

export function takeOverUpload<T>(
  { server, request }: Context,
  id: string,
  work: () => Promise<T>,
) {
  return server.tusWriters.takeOver(id, request.raw, work);
}

/** The take-over between servers: `checkWriter` throws once the token on disk is another's. */
export async function asOnlyWriter<T>(
  store: Store,
  upload: TusUpload,
  work: (checkWriter: () => void) => Promise<T>,
): Promise<T> {
  const token = randomId();
  const record = await store.space.retryWhileFull(store.root, () =>
    writeRecord(store.root, `${upload.id}-writer`, upload.draftPath, { token }),
  );
  const isWriter = () => attempt(() => fs.readFileSync(record, 'utf8'))?.includes(token);
  try {
    return await work(() => {
      if (!isWriter()) throw new Refusal(423, 'Another request has taken over this upload');
    });
  } catch (error) {
    throw toRefusal(error, upload.names.at(-1));
  } finally {
    if (isWriter()) attempt(() => fs.unlinkSync(record));
  }
}
