// The contestants, each pinned to core 0 and with its request log off.
import fs from 'node:fs';
import { join } from 'node:path';
import { startNginx } from '../support/nginx.js';
import { freePort, launch, makeFolder, send, start, until } from '../support/server.js';

const PINNED = ['taskset', '-c', '0'];

export async function startOurs(t, root, args = [], env = {}) {
  const server = await start(t, {
    root,
    env,
    wrap: PINNED,
    args: ['-q', '--on-conflict=overwrite', ...args],
  });
  return { ...server, files: `${server.url}/browse` };
}

export async function startRivals(t, root) {
  const nginx = await startNginx(
    t,
    PINNED,
    (port) => `
    listen 127.0.0.1:${port};
    root ${root};
    sendfile on; tcp_nopush on; keepalive_requests 10000000; client_max_body_size 0;
    dav_methods PUT;
    autoindex on;
    location /json/ { alias ${root}/; autoindex_format json; }`,
  );
  return { nginx: { files: nginx.url }, caddy: { files: await startCaddy(t, root) } };
}

async function startCaddy(t, root) {
  const [home, url] = [makeFolder(), `http://127.0.0.1:${await freePort()}`];
  const config = `{\nadmin off\n}\n${url} {\nbind 127.0.0.1\nroot * ${root}\nfile_server\n}\n`;
  fs.writeFileSync(join(home, 'Caddyfile'), config);
  launch(t, [...PINNED, 'caddy', 'run'], {
    cwd: home,
    env: { PATH: process.env.PATH, HOME: home },
  });
  await until(() => send(url, 'GET', '/').catch(() => false), 'Caddy answers');
  return url;
}
