// tus as the page speaks it. An upload is `{ folder, filename, bytes, key, mtime }`.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { withoutReceipts } from './answers.js';
import { begin } from './server.js';
import { create, metadata, patch, TUS, TUS_BODY } from './tus.js';

/** The page sends a file of up to this size with its creation. */
const SMALL = 256 * 1024;

/** An even second, which every disk can store. */
export const PICKED_TIME = Date.UTC(2020, 1, 2, 3, 4, 6);

export function pick(folder, filename, content, mtime = PICKED_TIME) {
  return { folder, filename, bytes: Buffer.from(content), key: randomUUID(), mtime };
}

const ONCE = { 'file-server-once': 'bytes' };

/** Creates the upload, or finds the one that was begun before. */
async function announce(server, { bytes, ...values }) {
  const body = bytes.length <= SMALL ? bytes : undefined;
  const answer = await create(server, { ...ONCE, ...values }, bytes.length, {
    body,
    headers: TUS_BODY,
  });
  assert.ok(answer.status < 300, `the creation got ${answer.status}: ${answer.text}`);
  return answer.headers;
}

/**
 * Sends what the server lacks, and asks anew where the page would. Gives the path that the file was
 * saved under, and the offset from which it was sent.
 */
export async function sendAsPage(server, upload) {
  for (let tries = 0; tries < 5; tries++) {
    const announced = await announce(server, upload);
    const offset = Number(announced['upload-offset']);
    if (announced['file-server-saved']) return { saved: announced['file-server-saved'], offset };

    const answer = await patch(server, announced.location, offset, upload.bytes.subarray(offset));
    if ([404, 409, 423].includes(answer.status)) continue;
    assert.equal(answer.status, 204, `the PATCH got ${answer.status}: ${answer.text}`);
    return { saved: answer.headers['file-server-saved'], offset };
  }
  assert.fail('the server refused every PATCH');
}

/** Begins an upload of some MiB, and loses the connection halfway. Gives the upload's URL. */
export async function sendHalf(server, upload) {
  const { location } = await announce(server, upload);
  const { bytes } = upload;
  const headers = { ...TUS_BODY, 'upload-offset': 0, 'content-length': bytes.length };
  const half = bytes.subarray(0, bytes.length / 2);
  const socket = await begin(server, 'PATCH', location, headers, half);
  await once(socket.end().resume(), 'close').catch(() => 'a reset ends it too');
  return location;
}

/** Gives the server's result for each upload, less its receipt. */
export async function sendBatch(server, uploads) {
  return withoutReceipts(await sendBatchForReceipts(server, uploads));
}

export function sendBatchForReceipts(server, uploads) {
  const contents = uploads.map(({ bytes }) => bytes);
  return sendList(server, 'batch', uploads, contents);
}

/** Asks which of the uploads the server has. Gives the path of each, or nothing. */
export async function sendOffer(server, uploads) {
  return (await sendList(server, 'offer', uploads, [])).map(({ saved }) => saved);
}

async function sendList(server, type, uploads, contents) {
  const list = uploads.map(({ bytes, ...values }) => [
    metadata({ ...ONCE, ...values }),
    bytes.length,
  ]);
  const body = Buffer.concat([Buffer.from(`${JSON.stringify(list)}\n`), ...contents]);
  const headers = { ...TUS, 'content-type': `application/vnd.file-server.${type}` };
  const answer = await server.send('POST', '/tus/', headers, body);
  assert.equal(answer.status, 200, `the ${type} got ${answer.status}: ${answer.text}`);
  return answer.json().files;
}
