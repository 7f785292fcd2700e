// Beginning an upload and going on with it, one request at a time.

import type * as http from 'node:http';
import type { Readable } from 'node:stream';
import { Mutex } from '../../base/concurrency.ts';
import { randomId, shortHash } from '../../base/ids.ts';
import type { Context } from '../../http/context.ts';
import { blameFile } from '../../http/errors.ts';
import { appendBody, publishIfComplete } from '../../store/uploads/receiving.ts';
import { findOrCreateUpload, removeUpload, type TusUpload } from '../../store/uploads/records.ts';
import { parseMetadata } from './headers.ts';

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

/** With a `key`, a repeated request finds its upload again, even if the first answer was lost. */
export function beginUpload(
  context: Context,
  metadata: string,
  size: number,
  openBody?: () => Readable,
) {
  const { store, gate } = context;
  const { names, mtime, key, once } = parseMetadata(metadata);
  const { name: user, shareLinkId } = gate.actor;
  const identity = JSON.stringify([key ?? randomId(), names, size, user]) + (shareLinkId ?? '');
  const id = shortHash(identity);

  return takeOverUpload(context, id, async () => {
    const facts = { names, size, mtime, metadata, ...(once && { once: true }) };
    const upload = await findOrCreateUpload(store, gate, id, facts);
    try {
      return await advanceUpload(context, upload, upload.offset === 0 ? openBody : undefined);
    } catch (error) {
      if (!key) await removeUpload(store, upload); // Nobody knows its address.
      throw error;
    }
  });
}

/** Appends the body, if there is one, and saves the file once it is whole. */
export function advanceUpload(context: Context, upload: TusUpload, openBody?: () => Readable) {
  const advancing = openBody
    ? appendBody(context, upload, openBody)
    : publishIfComplete(context, upload);
  return advancing.catch(blameFile(upload.names));
}
