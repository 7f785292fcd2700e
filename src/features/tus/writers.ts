// One writer for each upload, on this server and between servers.

import type * as http from 'node:http';
import { randomId } from '../../base/ids.ts';
import { Mutex } from '../../base/mutex.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import type { Context } from '../../http/context.ts';
import { blameFile } from '../../http/errors.ts';
import { disk } from '../../store/disk/calls.ts';
import { unlessFault } from '../../store/disk/errors.ts';
import type { Gate } from '../../store/gate/gate.ts';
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
  gate: Gate,
  { home, id, draftPath, names }: TusUpload,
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
  } catch (error) {
    return blameFile(names)(error);
  } finally {
    if (await isWriter().catch(ignore)) await disk.unlinkSmall(record).catch(ignore);
  }
}
