// The contestants, each pinned to core 0. Each has `files`, the URL of the folder that it serves.
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as nginx from '../support/nginx.js';
import {
  ENV,
  freePort,
  launch,
  makeFolder,
  SCRIPT,
  send,
  startScript,
  until,
} from '../support/server.js';
import { ROOT } from './files.js';

const PINNED = ['taskset', '-c', '0'];

export async function startOurs(t, { root = ROOT, args = [], env } = {}) {
  const server = await startScript(t, { root, env, wrap: PINNED, args: ['-q', ...args] });
  return Object.assign(server, { files: `${server.url}/browse` });
}

/** The only contestant with its request log on. The log goes to the file `log`. */
export async function startOursWithLog(t) {
  const [log, port] = [join(makeFolder(), 'log'), await freePort()];
  const intoLog = ['sh', '-c', 'exec "$@" >"$0"', log];
  launch(t, [...intoLog, ...PINNED, SCRIPT, '--host=127.0.0.1', `--port=${port}`, ROOT]);
  return { log, files: `${await urlWhenReady(port, 'the logging server')}/browse` };
}

export async function startNginx(t) {
  const site = (port) => `
    listen 127.0.0.1:${port};
    root ${ROOT};
    sendfile on; tcp_nopush on; keepalive_requests 10000000; client_max_body_size 0;
    dav_methods PUT;
    autoindex on;`;
  const { url } = await nginx.startNginx(t, PINNED, site);
  return { files: url };
}

export async function startCaddy(t) {
  const [home, port] = [makeFolder(), await freePort()];
  const config = `{
      admin off
    }
    http://127.0.0.1:${port} {
      bind 127.0.0.1
      root * ${ROOT}
      file_server browse
    }`;
  fs.writeFileSync(join(home, 'Caddyfile'), config);
  launch(t, [...PINNED, 'caddy', 'run'], { cwd: home, env: { PATH: ENV.PATH, HOME: home } });
  return { files: await urlWhenReady(port, 'Caddy') };
}

export async function startRclone(t, root = ROOT, protocol = 'webdav') {
  const port = await freePort();
  const command = ['rclone', 'serve', protocol, '--quiet', `--addr=127.0.0.1:${port}`, root];
  launch(t, [...PINNED, ...command], { env: { PATH: ENV.PATH, HOME: makeFolder() } });
  return { root, files: await urlWhenReady(port, 'rclone') };
}

/** It has as many threads as our launcher gives us. */
export async function startBareNode(t, root) {
  const [port, script] = [
    await freePort(),
    fileURLToPath(new URL('bare-server.js', import.meta.url)),
  ];
  const env = { PATH: ENV.PATH, UV_THREADPOOL_SIZE: '64' };
  launch(t, [...PINNED, process.execPath, script, root, String(port)], { env });
  return { root, files: await urlWhenReady(port, 'bare Node') };
}

async function urlWhenReady(port, name) {
  const url = `http://127.0.0.1:${port}`;
  await until(() => send(url, 'GET', '/').catch(() => false), `${name} answers`);
  return url;
}
