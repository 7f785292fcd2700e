// A server that runs from a config file, which a test may edit.
import fs from 'node:fs';
import { join } from 'node:path';
import { makeFolder, start, until } from './server.js';

/** Sends SIGHUP, and gives what the server says to that. */
export async function hangUp(server) {
  const before = server.err.length;
  server.signal('SIGHUP');
  const said = () => server.err.slice(before);
  await until(() => /^file-server: (not )?reloaded.*\n/m.test(said()), 'it has reloaded');
  return said();
}

/** `options` are as for `start`. `reload(text)` rewrites the file, and gives the server's words. */
export async function startFromConfig(
  t,
  text,
  { args = [], ...options } = {},
  startServer = start,
) {
  const config = join(makeFolder({ 'config.yaml': text }), 'config.yaml');
  const server = await startServer(t, { ...options, args: ['--config', config, ...args] });
  const reload = (changed) => {
    fs.writeFileSync(config, changed);
    return hangUp(server);
  };
  return Object.assign(server, { config, reload });
}
