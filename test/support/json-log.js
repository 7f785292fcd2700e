// A server whose log a test reads as JSON.
import { MANAGE, start } from './server.js';

export const startLogging = (t, { args = MANAGE, ...options } = {}, startServer = start) =>
  startServer(t, { ...options, args: ['--log-json', ...args] });

export const linesOf = (server) =>
  (server.out.match(/^\{.*\n/gm) ?? []).map((line) => JSON.parse(line));

/** Stops the server, and gives these fields of each line of its log. */
export async function readLog(server, ...fields) {
  await server.stop('SIGTERM');
  return linesOf(server).map((line) => fields.map((field) => line[field]));
}

export const file = (path, size) => ({ path, size });
