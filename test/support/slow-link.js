// A slow network, so that a test can act in mid-upload. Chromium's own throttle ends at a reload.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB } from './server.js';

/** Far more than the sockets on the way can buffer. */
export const makeVideo = () => randomBytes(40 * MiB);

/** Relays to a server on loopback. Each connection crawls after 2 MiB, until `speedUp` is called. */
export async function startSlowLink(t, url) {
  const { protocol, port } = new URL(url);
  let slow = true;
  const relay = net.createServer((client) => {
    const server = net.connect(port, '127.0.0.1');
    server.on('error', () => {}).on('close', () => client.destroySoon());
    client.on('error', () => {}).on('close', () => server.destroy());
    server.pipe(client);
    let passed = 0;
    client.on('data', (chunk) => {
      server.write(chunk);
      passed += chunk.length;
      if (!slow || passed < 2 * MiB) return;
      client.pause();
      sleep(100).then(() => client.resume());
    });
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  t.after(() => void relay.close());
  return { url: `${protocol}//127.0.0.1:${relay.address().port}`, speedUp: () => (slow = false) };
}
