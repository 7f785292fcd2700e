// Videos to serve, and a proxy that counts what a browser really takes of them.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { makeFolder } from './server.js';
import { shell } from './system.js';

/** The bytes of what ffmpeg writes with these arguments, to a file with this extension. */
export function runFfmpeg(extension, ...args) {
  const path = join(makeFolder(), `made.${extension}`);
  shell('ffmpeg', ['-v', 'error', ...args, path]);
  return fs.readFileSync(path);
}

/** Two seconds with sound, red on the left and blue on the right. */
export function makeTwoColourVideo(extension, ...flags) {
  const picture = 'color=red:size=320x240:rate=10,drawbox=x=160:w=160:color=blue:t=fill';
  const inputs = ['-f', 'lavfi', '-i', picture, '-f', 'lavfi', '-i', 'sine'];
  return runFfmpeg(extension, ...inputs, '-t', '2', '-pix_fmt', 'yuv420p', ...flags);
}

/** The same MP4, marked as a phone marks one that was filmed upright: turn it clockwise. */
export function turnClockwise(mp4) {
  const turned = Buffer.from(mp4);
  const matrix = turned.indexOf('tkhd') + 44;
  for (const [index, value] of [0, 1, 0, -1, 0].entries()) {
    turned.writeInt32BE(value * 0x10000, matrix + 4 * index);
  }
  return turned;
}

/** Stands before the server. `bytes` is all that it has sent, read by the browser or not. */
export async function startCountingProxy(t, server) {
  const sockets = new Set();
  const counter = { bytes: 0 };
  const proxy = net.createServer((client) => {
    const upstream = net.connect(server.port, '127.0.0.1');
    upstream.on('data', (data) => (counter.bytes += data.length));
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(from);
      from.on('error', () => to.destroy()).pipe(to);
    }
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    proxy.close();
    for (const socket of sockets) socket.destroy();
  });
  return Object.assign(counter, { url: `http://127.0.0.1:${proxy.address().port}` });
}
