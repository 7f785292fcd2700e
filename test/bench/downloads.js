// The rows on downloads.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { login } from '../support/server.js';
import { curl, curlRate, getRate, sendTo } from './clients.js';
import { ratio } from './figures.js';
import { GiB, largeFile, photoFiles, smallFiles } from './files.js';
import { startCaddy, startNginx, startOurs, startOursWithLog } from './servers.js';

export const downloadRows = [
  ['1 GiB GET ÷ nginx', largeGet],
  ['1 GiB zip ÷ our GET', largeZip],
  ['5,000 different 4 KiB GETs ÷ Caddy', smallGets],
  ['3 MB photos on six connections ÷ nginx', photoGets],
  ['304 answers ÷ Caddy', notModified],
  ['4 KiB GETs with a login ÷ without', withLogin],
  ['4 KiB GETs with the log on ÷ off', withLog],
];

/** A measure: MiB a second, for a download that holds the large file. */
const downloadSpeed = (url, size) => async () => 1024 / (await curl(url, { size }));
const largeSpeed = (server) => downloadSpeed(server.files + largeFile().path, GiB);

async function largeGet(t) {
  const [ours, nginx] = [await startOurs(t), await startNginx(t)];
  return ratio('≥', 0.8, 'MiB/s', largeSpeed(ours), largeSpeed(nginx));
}

async function largeZip(t) {
  const ours = await startOurs(t);
  const path = `/browse/${largeFile().folder}/?format=zip`;
  const size = Number((await ours.send('HEAD', path)).headers['content-length']);
  assert.ok(size > GiB, 'the zip holds the file');
  return ratio('≥', 0.5, 'MiB/s', downloadSpeed(ours.url + path, size), largeSpeed(ours));
}

async function smallGets(t) {
  const files = smallFiles();
  const [ours, caddy] = [await startOurs(t), await startCaddy(t)];
  return ratio('≥', 0.8, 'a second', getRate(ours, files), getRate(caddy, files));
}

async function photoGets(t) {
  const photos = photoFiles();
  const [ours, nginx] = [await startOurs(t), await startNginx(t)];
  return ratio('≥', 0.75, 'a second', curlRate(ours, photos), curlRate(nginx, photos));
}

async function notModified(t) {
  const ours = await revalidationRate(await startOurs(t));
  const caddy = await revalidationRate(await startCaddy(t));
  return ratio('≥', 0.8, 'a second', ours, caddy);
}

/** A measure: 304s a second, with each file asked for with the ETag that this server gave it. */
async function revalidationRate(server) {
  const { paths } = smallFiles();
  const etags = [];
  for (const path of paths) {
    const { status, headers } = await sendTo(server.files + path, 'HEAD');
    assert.equal(status, 200, path);
    etags.push(headers.etag);
  }
  return getRate(server, { paths, etags });
}

async function withLogin(t) {
  const files = smallFiles();
  const [guarded, open] = [await startOurs(t, { args: ['--user=ada:secret'] }), await startOurs(t)];
  const signedIn = getRate(guarded, files, login('ada:secret'));
  return ratio('≥', 0.85, 'a second', signedIn, getRate(open, files));
}

/** The log is written to a file, so no terminal sets the pace. */
async function withLog(t) {
  const files = smallFiles();
  const [quiet, logging] = [await startOurs(t), await startOursWithLog(t)];
  const figures = await ratio(
    '≥',
    0.85,
    'a second',
    getRate(logging, files),
    getRate(quiet, files),
  );
  assert.ok(fs.statSync(logging.log).size > 100_000, 'the requests are in the log');
  return figures;
}
