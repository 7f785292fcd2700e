// Caddy in front of a server.
import fs from 'node:fs';
import { join } from 'node:path';
import { ENV, freePort, launch, makeFolder, untilListening } from './server.js';
import { makeCertificate } from './system.js';

/** Caddy's default `reverse_proxy`, over HTTPS. It asks nobody for a certificate. */
export async function startCaddy(t, upstreamPort) {
  const [home, port, { cert, key }] = [makeFolder(), await freePort(), makeCertificate()];
  const config = `{
      admin off
      auto_https off
      skip_install_trust
    }
    https://files.lan:${port} {
      bind 127.0.0.1
      tls ${cert} ${key}
      reverse_proxy 127.0.0.1:${upstreamPort}
    }`;
  fs.writeFileSync(join(home, 'Caddyfile'), config);
  const env = { PATH: ENV.PATH, HOME: home };
  await untilListening(launch(t, ['caddy', 'run'], { cwd: home, env }), port);
  return { port, url: `https://127.0.0.1:${port}` };
}
