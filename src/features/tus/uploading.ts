// Beginning an upload and going on with it, one request at a time.

import type * as http from 'node:http';
import type { Readable } from 'node:stream';
import { Mutex } from '../../base/concurrency.ts';
import { randomId, shortHash } from '../../base/ids.ts';
import { ignore } from '../../common/attempt.ts';
import type { Context } from '../../http/context.ts';
import { blameFile } from '../../http/errors.ts';
import { receiveUpload } from '../../store/uploads/receiving.ts';
import { findBegunUpload, removeUpload } from '../../store/uploads/records.ts';
import { fitUploadPath } from '../../store/writing/saving.ts';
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
  { id, names }: { id: string; names: string[] },
  work: () => Promise<T>,
) {
  return server.tusWriters.takeOver(id, request.raw, work).catch(blameFile(names));
}

/** With a `key`, a repeated request finds its upload again, even if the first answer was lost. */
export async function beginUpload(
  context: Context,
  metadata: string,
  size: number,
  body?: Buffer | (() => Readable),
) {
  const { store, gate } = context;
  const { key, once, ...asked } = parseMetadata(metadata);
  const { name: user, shareLinkId } = gate.actor;
  const identity =
    JSON.stringify([key ?? randomId(), asked.names, size, user]) + (shareLinkId ?? '');
  const id = shortHash(identity);

  const { names, isFitted } = await fitUploadPath(store, gate, asked.names);
  const flags = { ...(once && { once: true }), ...(isFitted && { isFitted }) };
  // There a file is dated by its arrival, and no answer tells whether its folder exists.
  const unheeded = gate.actor.terms?.asksName && { mtime: undefined, keptFolders: undefined };
  const facts = { ...asked, ...unheeded, names, size, metadata, ...flags };
  const receive = () => receiveUpload(context, id, facts, body);
  return takeOverUpload(context, { id, ...facts }, receive).catch(async (error) => {
    // Without a key, nobody could ever find it again.
    const left = key ? undefined : await findBegunUpload(store, gate, id, facts).catch(ignore);
    if (left?.begun) await removeUpload(store, left.begun);
    throw error;
  });
}
