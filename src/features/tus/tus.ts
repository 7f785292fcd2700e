// The requests of tus 1.0, the protocol for resumable uploads.

import { protocolError, Refusal } from '../../base/refusal.ts';
import type { Context } from '../../http/context.ts';
import { methodNotAllowed } from '../../http/errors.ts';
import { TUS_VERSION } from '../../http/headers.ts';
import { advanceUpload } from '../../store/uploads/receiving.ts';
import {
  addressOfUpload,
  awaitsPublishing,
  flushUpload,
  loadUpload,
  parseUploadAddress,
  removeUpload,
  type TusUpload,
} from '../../store/uploads/records.ts';
import {
  answerOffer,
  BATCH_BODY,
  findPathsOfDuplicates,
  OFFER_BODY,
  receiveBatch,
} from './batch.ts';
import {
  checkTusBody,
  describeSaved,
  describeUpload,
  parseByteCount,
  parseMetadata,
} from './headers.ts';
import { beginUpload, takeOverUpload } from './uploading.ts';

export function describeTus(context: Context): Promise<void> {
  const { maxSize } = context.settings;
  return context.send(204, {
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
    const details = { status: 412, headers: { 'tus-version': TUS_VERSION } };
    throw protocolError('bad-request', `Tus-Resumable must be ${TUS_VERSION}`, details);
  }

  const method = headers['x-http-method-override'] ?? context.request.method;
  const address = context.names.join('/');
  if (method === 'POST' && !address) {
    if (headers['content-type'] === OFFER_BODY) return answerOffer(context);
    return headers['content-type'] === BATCH_BODY ? receiveBatch(context) : createUpload(context);
  }

  const { store, gate } = context;
  const upload = await loadUpload(store, gate, parseUploadAddress(store.root, address));
  if (method === 'HEAD') return reportUpload(context, upload);
  if (method === 'PATCH') return continueUpload(context, upload);
  if (method === 'DELETE') return terminateUpload(context, upload);
  throw methodNotAllowed(`${method}`, ['HEAD', 'PATCH', 'DELETE']);
}

async function createUpload(context: Context): Promise<void> {
  const { headers } = context.request;
  if ('upload-concat' in headers) {
    const hint = 'Upload-Concat is not supported: send each file as one upload';
    throw protocolError('bad-request', hint);
  }
  const size = parseByteCount(headers['upload-length'], 'Upload-Length');
  const metadata = String(headers['upload-metadata'] ?? '');
  if (context.hasBody) checkTusBody(context, size);

  const { once, ...offered } = parseMetadata(metadata);
  const [duplicate] =
    once === 'time' ? await findPathsOfDuplicates(context, [{ ...offered, size }]) : [];
  if (duplicate) return context.send(200, describeSaved(duplicate, true));

  const openBody = context.hasBody ? () => context.openBody() : undefined;
  const upload = await beginUpload(context, metadata, size, openBody);

  // The answer promises that the upload can be resumed, even after a loss of power.
  if (!upload.saved) await flushUpload(upload);
  const location = `${context.base}/tus/${addressOfUpload(context.store.root, upload)}`;
  return context.send(201, { ...(await describeUpload(context, upload)), location });
}

async function reportUpload(context: Context, found: TusUpload): Promise<void> {
  const { store, gate } = context;
  const publish = async () => advanceUpload(context, await loadUpload(store, gate, found));
  const upload = awaitsPublishing(found) ? await takeOverUpload(context, found, publish) : found;
  const headers = await describeUpload(context, upload);
  return context.send(200, { ...headers, 'upload-metadata': upload.metadata });
}

async function continueUpload(context: Context, found: TusUpload): Promise<void> {
  const { store, gate } = context;
  const offset = parseByteCount(context.request.headers['upload-offset'], 'Upload-Offset');
  const checkOffset = async (upload: TusUpload) => {
    checkTusBody(context, upload.offset === offset ? upload.size - offset : Infinity);
    if (upload.offset === offset) return;
    const headers = awaitsPublishing(upload) ? {} : await describeUpload(context, upload);
    throw new Refusal('wrong-offset', `The upload is at offset ${upload.offset}`, { headers });
  };

  // Before the take-over too, so that a wrong request disturbs no running one.
  await checkOffset(found);
  const upload = await takeOverUpload(context, found, async () => {
    const current = await loadUpload(store, gate, found);
    await checkOffset(current);
    return advanceUpload(context, current, () => context.openBody());
  });
  return context.send(204, await describeUpload(context, upload));
}

async function terminateUpload(context: Context, upload: TusUpload): Promise<void> {
  await takeOverUpload(context, upload, () => removeUpload(context.store, upload));
  return context.send(204);
}
