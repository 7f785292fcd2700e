// A slow network, so that a test can act in mid-transfer. Chromium's own throttle ends at a reload.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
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

/** Relays GETs, but holds the first page that has `mark` back from there on, until `finish`. */
export async function startHalfPage(t, server, mark) {
  let finish;
  const relay = http.createServer(async (request, response) => {
    // The page still polls while the test ends, and the server may be the first to go.
    const { status, headers, bytes } = await server.get(request.url).catch(() => ({}));
    if (!status) return response.destroy();
    const cut = !finish && headers['content-type'].includes('html') ? bytes.indexOf(mark) : -1;
    response.writeHead(status, headers);
    if (cut < 0) return response.end(bytes);
    response.write(bytes.subarray(0, cut));
    finish = () => response.end(bytes.subarray(cut));
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  t.after(() => relay.close().closeAllConnections());
  return { url: `http://127.0.0.1:${relay.address().port}`, finish: () => finish() };
}
