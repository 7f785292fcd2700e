// The requests of tus 1.0, the protocol for resumable uploads.

import { dirname, join } from 'node:path';
import type { Context } from '../../http/context.ts';
import { Refusal } from '../../http/refusal.ts';
import { flushPath } from '../../store/disk/flushing.ts';
import { STATE_NAME } from '../../store/disk/state.ts';
import { recordPath } from '../../store/writing/draft-records.ts';
import { BATCH_BODY, receiveBatch } from './batch.ts';
import { checkTusBody, describeUpload, parseByteCount } from './headers.ts';
import { appendBody, beginUpload, publishIfComplete } from './receiving.ts';
import { awaitsPublishing, loadUpload, removeUpload, type TusUpload } from './uploads.ts';
import { takeOverUpload } from './writers.ts';

const TUS_VERSION = '1.0.0';

export function describeTus(context: Context): void {
  const { maxSize } = context.settings;
  context.send(204, {
    'tus-resumable': TUS_VERSION,
    'tus-version': TUS_VERSION,
    'tus-extension': 'creation,creation-with-upload,termination,expiration',
    ...(maxSize !== undefined && { 'tus-max-size': maxSize }),
  });
}

export async function serveTus(context: Context): Promise<void> {
  const { headers } = context.request;
  context.reply.header('tus-resumable', TUS_VERSION);
  if (headers['tus-resumable'] !== TUS_VERSION) {
    throw new Refusal(412, `Tus-Resumable must be ${TUS_VERSION}`, { 'tus-version': TUS_VERSION });
  }

  const method = headers['x-http-method-override'] ?? context.request.method;
  const id = context.names.join('/');
  if (method === 'POST' && !id) {
    return headers['content-type'] === BATCH_BODY ? receiveBatch(context) : createUpload(context);
  }

  const upload = loadUpload(context.gate, id);
  if (method === 'HEAD') return reportUpload(context, upload);
  if (method === 'PATCH') return continueUpload(context, upload);
  if (method === 'DELETE') return terminateUpload(context, upload);
  throw new Refusal(405, `${method} is not allowed here`, { allow: 'HEAD, PATCH, DELETE' });
}

async function createUpload(context: Context): Promise<void> {
  const { headers } = context.request;
  const { root } = context.store;
  if ('upload-concat' in headers) {
    throw new Refusal(400, 'Upload-Concat is not supported: send each file as one upload');
  }
  const size = parseByteCount(headers['upload-length'], 'Upload-Length');
  const metadata = String(headers['upload-metadata'] ?? '');
  if (context.hasBody) checkTusBody(context, size);

  const openBody = context.hasBody ? () => context.openBody() : undefined;
  const upload = await beginUpload(context, metadata, size, openBody);

  // The answer promises that the upload can be resumed, even after a loss of power.
  const promised = [
    recordPath(root, upload.id),
    join(root, STATE_NAME),
    root,
    dirname(upload.draftPath),
  ];
  if (!upload.saved) await Promise.all(promised.map(flushPath));
  const location = `${context.base}/tus/${upload.id}`;
  context.send(201, { ...describeUpload(context, upload), location });
}

async function reportUpload(context: Context, found: TusUpload): Promise<void> {
  const publish = () =>
    publishIfComplete(context.store, context.gate, loadUpload(context.gate, found.id));
  const upload = awaitsPublishing(found) ? await takeOverUpload(context, found.id, publish) : found;
  context.send(200, { ...describeUpload(context, upload), 'upload-metadata': upload.metadata });
}

async function continueUpload(context: Context, { id }: TusUpload): Promise<void> {
  const offset = parseByteCount(context.request.headers['upload-offset'], 'Upload-Offset');
  const loadAtOffset = () => {
    const upload = loadUpload(context.gate, id);
    checkTusBody(context, upload.offset === offset ? upload.size - offset : Infinity);
    if (upload.offset === offset) return upload;
    const headers = awaitsPublishing(upload) ? {} : describeUpload(context, upload);
    throw new Refusal(409, `The upload is at offset ${upload.offset}`, headers);
  };

  loadAtOffset(); // Before the take-over too, so that a wrong request disturbs no running one.
  const append = () =>
    appendBody(context.store, context.gate, loadAtOffset(), () => context.openBody());
  const upload = await takeOverUpload(context, id, append);
  context.send(204, describeUpload(context, upload));
}

async function terminateUpload(context: Context, upload: TusUpload): Promise<void> {
  await takeOverUpload(context, upload.id, () => removeUpload(context.store.root, upload));
  context.send(204);
}
