// Uploads that ask the server to store a file only if it has no duplicate.
import fs from 'node:fs';
import { PICKED_TIME } from './page-uploads.js';
import { start, visible } from './server.js';
import { create } from './tus.js';

export const BY_BYTES = { 'file-server-once': 'bytes' };
export const BY_TIME = { 'file-server-once': 'time', mtime: PICKED_TIME };

/** A server whose `files` all have the time that `pick` gives. */
export async function startWithPicked(t, options, startServer = start) {
  const server = await startServer(t, options);
  const time = new Date(PICKED_TIME);
  for (const name of visible(server.root)) fs.lutimesSync(server.path(name), time, time);
  return server;
}

export const sendOnce = (server, filename, body) =>
  create(server, { filename, ...BY_BYTES }, body.length, { body });
