// nginx in front of a server, as the manual sets it up.
import fs from 'node:fs';
import { join } from 'node:path';
import { freePort, launch, makeFolder, PROJECT, untilListening } from './server.js';

/** One nginx process with one `server` block, whose text `site` makes from a free port. */
export async function startNginx(t, wrap, site, beside = '') {
  const [home, port] = [makeFolder(), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  const config = `
    daemon off; master_process off; pid nginx.pid;
    events { worker_connections 2048; }
    http {
      access_log off;
      ${temporary.map((name) => `${name}_temp_path ${name};`).join(' ')}
      ${beside}
      server { ${site(port)} }
    }`;
  fs.writeFileSync(join(home, 'nginx.conf'), config);
  const nginx = launch(t, [...wrap, 'nginx', '-p', home, '-c', 'nginx.conf', '-e', 'stderr']);
  await untilListening(nginx, port);
  return { port, url: `http://127.0.0.1:${port}` };
}

/** The `location` block from the recipes, pointed at `upstream`. */
export function documentedLocation(upstream) {
  const recipes = fs.readFileSync(join(PROJECT, 'docs/recipes.md'), 'utf8');
  return /^location \/files\/ \{.*?^\}/ms.exec(recipes)[0].replace('127.0.0.1:8080', upstream);
}
