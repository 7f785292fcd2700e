// Quotas, budgets and receipts, as a client meets them.
import assert from 'node:assert/strict';
import { pick, sendBatchForReceipts } from './page-uploads.js';
import { begin, draftSize, until } from './server.js';
import { AS_JSON } from './sharing.js';
import { create, patch } from './tus.js';

export const bytes = (count) => 'x'.repeat(count);

export const usageOf = async (sender, folder = '', headers = {}) =>
  (await sender.get(`/browse/${folder}?format=usage`, headers)).json();

export const roomIn = async (sender, folder = '', headers = {}) =>
  (await sender.get(`/browse/${folder}?format=room`, headers)).json();

export const takeBack = (sender, receipt, headers = {}) =>
  sender.send('DELETE', `/receipts/${receipt}`, { ...AS_JSON, ...headers });

export const receiptOf = ({ headers }) => headers['file-server-receipt'];

function toResult(answer, receipt = receiptOf(answer)) {
  return answer.status < 300 ? { receipt } : answer.json();
}

/** Each stores a text as `folder/name`, and gives its `receipt`, or the refusal's `code`. */
export const WAYS_IN = {
  async PUT(sender, folder, name, text) {
    return toResult(await sender.put(`/browse/${folder}/${name}`, text, AS_JSON));
  },
  async 'PUT in chunks'(sender, folder, name, text) {
    const headers = { ...AS_JSON, 'transfer-encoding': 'chunked' };
    return toResult(await sender.put(`/browse/${folder}/${name}`, text, headers));
  },
  async form(sender, folder, name, text) {
    const answer = await sender.upload([[name, text]], `/upload/${folder}/`, AS_JSON);
    return toResult(answer, answer.json().files?.[0].receipt);
  },
  async 'tus at once'(sender, folder, filename, body) {
    const options = { body, headers: AS_JSON };
    return toResult(await create(sender, { folder, filename }, body.length, options));
  },
  async 'tus in parts'(sender, folder, filename, text) {
    const created = await create(sender, { folder, filename }, text.length, { headers: AS_JSON });
    if (created.status !== 201) return created.json();
    const { location } = created.headers;
    assert.equal((await patch(sender, location, 0, text.slice(0, 1))).status, 204);
    return toResult(await patch(sender, location, 1, text.slice(1), AS_JSON));
  },
  async batch(sender, folder, name, text) {
    return (await sendBatchForReceipts(sender, [pick(folder, name, text)]))[0];
  },
};

/** Sends the first bytes of a PUT, and waits until they are on disk. `finish` gives the status. */
export async function beginPut(server, path, first, total) {
  const before = draftSize(server.root);
  const socket = await begin(server, 'PUT', path, { 'content-length': total }, bytes(first));
  await until(() => draftSize(server.root) === before + first, 'its first bytes are on disk');
  const finish = async () => {
    socket.write(bytes(total - first));
    const [, status] = /^HTTP\/1.1 (\d+)/.exec(await socket.hear(/\r\n\r\n/));
    socket.destroy();
    return Number(status);
  };
  return { socket, finish };
}

/** A page less its line on the free room, which changes with every write to the disk. */
export const withoutRoom = (page) => page.replace(/<p id="room".*?<\/p>/, '');
