// The rows that compare speeds.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { login } from '../support/server.js';
import { shell } from '../support/system.js';
import { createUrl, TUS_BODY } from '../support/tus.js';
import { curl, timed, wrk } from './clients.js';
import { ratio } from './figures.js';
import { startOurs, startRivals } from './servers.js';

const GiB = 1024 ** 3;

export async function speedRows(t, root) {
  const ours = await startOurs(t, root);
  const guarded = await startOurs(t, root, ['--user', 'ada:secret']);
  const signedIn = ['-H', `Authorization: ${login('ada:secret').authorization}`];
  const { nginx, caddy } = await startRivals(t, root);
  const [source, copy] = [join(root, 'large/file'), join(root, 'copy')];

  const large =
    ({ files }) =>
    async () =>
      1024 / (await curl(`${files}/large/file`, { size: GiB }));
  const small =
    ({ files }, args) =>
    async () =>
      (await wrk(`${files}/small`, { args })).rate;
  const upload = (send) => async () => {
    const seconds = await send();
    assert.equal(fs.statSync(copy).size, GiB);
    fs.rmSync(copy);
    shell('sync', []);
    return 1024 / seconds;
  };
  const put = ({ files }) => curl(`${files}/copy`, { status: 201, args: ['-T', source] });
  const ourPut = upload(() => put(ours));
  const nginxPut = upload(async () => (await put(nginx)) + (await timed('sync', copy, root)));
  const form = upload(() =>
    curl(`${ours.url}/upload`, { status: 303, args: ['-F', `file=@${source};filename=copy`] }),
  );

  const tus = upload(async () => {
    const url = ours.url + (await createUrl(ours, { filename: 'copy' }, GiB));
    const fields = Object.entries({ ...TUS_BODY, 'upload-offset': 0 }).flatMap(([k, v]) => [
      '-H',
      `${k}: ${v}`,
    ]);
    return curl(url, { status: 204, args: ['-X', 'PATCH', '-T', source, ...fields] });
  });
  const zipped = '/browse/large/?format=zip';
  const size = Number((await ours.send('HEAD', zipped)).headers['content-length']);
  const zip = async () => 1024 / (await curl(ours.url + zipped, { size }));

  return [
    ['1 GiB GET ÷ nginx', ratio('≥', 0.8, 'MiB/s', large(ours), large(nginx))],
    ['1 GiB zip ÷ our GET', ratio('≥', 0.5, 'MiB/s', zip, large(ours))],
    ['4 KiB GET ÷ nginx', ratio('≥', 0.45, 'a second', small(ours), small(nginx))],
    ['4 KiB GET ÷ Caddy', ratio('≥', 1.2, 'a second', small(ours), small(caddy))],
    [
      '4 KiB GET with a login ÷ without',
      ratio('≥', 0.85, 'a second', small(guarded, signedIn), small(ours)),
    ],
    ['1 GiB PUT ÷ nginx and a flush', ratio('≥', 0.9, 'MiB/s', ourPut, nginxPut)],
    ['1 GiB form upload ÷ the same', ratio('≥', 0.8, 'MiB/s', form, nginxPut)],
    ['1 GiB tus upload ÷ our PUT', ratio('≥', 0.9, 'MiB/s', tus, ourPut)],
    [
      'JSON listing of 10,000 ÷ nginx',
      ratio(
        '≥',
        0.4,
        'a second',
        listing(`${ours.files}/10000/?format=json`, 10_000),
        listing(`${nginx.files}/json/10000/`, 10_000),
      ),
    ],
    [
      'First HTML page of 100,000 ÷ nginx',
      ratio(
        '≥',
        1,
        'a second',
        listing(`${ours.files}/100000/`, 1000),
        listing(`${nginx.files}/100000/`, 100_000),
      ),
    ],
  ];
}

/** Listings a second. The first answer is checked for its entries, and the rest for its size. */
function listing(url, entries) {
  let size;
  return async () => {
    if (size === undefined) {
      const text = await (await fetch(url)).text();
      assert.equal(new Set(text.match(/IMG_\d+\.jpg/g)).size, entries);
      size = Buffer.byteLength(text);
    }
    let seconds = 0;
    for (let i = 0; i < 3; i++) seconds += await curl(url, { size });
    return 3 / seconds;
  };
}
