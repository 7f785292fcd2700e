// The rows on listings.
import assert from 'node:assert/strict';
import { gunzipSync } from 'node:zlib';
import { curl, sendTo } from './clients.js';
import { ratio, under } from './figures.js';
import { NUMBERED_NAME, numberedFiles, variedFiles } from './files.js';
import { startCaddy, startNginx, startOurs, startRclone } from './servers.js';

const PROPFIND = { method: 'PROPFIND', headers: { depth: '1' }, status: 207 };

export const listingRows = [
  ['JSON listing of 10,000 ÷ Caddy', jsonListing],
  ['First HTML page of 100,000 ÷ nginx', firstPage],
  ['PROPFIND of 10,000 ÷ rclone', propfind],
  ['A 1,000-row page on the wire', pageOnTheWire],
];

/** A measure: listings a second. One answer is checked for its entries, the rest for its size. */
export async function listingRate(url, entries, request = {}) {
  const { method = 'GET', headers, status = 200 } = request;
  const first = await sendTo(url, method, headers);
  assert.equal(first.status, status, url);
  assert.equal(new Set(first.text.match(NUMBERED_NAME)).size, entries, url);

  const options = { status, size: first.bytes.length, headers, args: ['-X', method] };
  return async () => {
    // A quick listing is repeated, so that one hiccup counts for little.
    let [count, seconds] = [0, 0];
    for (; seconds < 0.25; count++) seconds += await curl(url, options);
    return count / seconds;
  };
}

async function jsonListing(t) {
  const { folder } = numberedFiles(10_000);
  const [ours, caddy] = [await startOurs(t), await startCaddy(t)];
  const asJson = { headers: { accept: 'application/json' } };
  const ourRate = await listingRate(`${ours.files}/${folder}/?format=json`, 10_000);
  const caddyRate = await listingRate(`${caddy.files}/${folder}/`, 10_000, asJson);
  return ratio('≥', 1, 'a second', ourRate, caddyRate);
}

async function firstPage(t) {
  const { folder } = numberedFiles(100_000);
  const [ours, nginx] = [await startOurs(t), await startNginx(t)];
  const ourRate = await listingRate(`${ours.files}/${folder}/?page=1`, 1000);
  const nginxRate = await listingRate(`${nginx.files}/${folder}/`, 100_000);
  return ratio('≥', 1, 'a second', ourRate, nginxRate);
}

async function propfind(t) {
  const { folder } = numberedFiles(10_000);
  const rateOn = (server) => listingRate(`${server.files}/${folder}/`, 10_000, PROPFIND);
  const [ours, rclone] = [await startOurs(t), await startRclone(t)];
  return ratio('≥', 1, 'a second', await rateOn(ours), await rateOn(rclone));
}

/**
 * The size with gzip, for entries of varied names, sizes and times. The target leaves little room,
 * so a small addition to the page can miss it.
 */
async function pageOnTheWire(t) {
  const { folder, names } = variedFiles(1000);
  const ours = await startOurs(t);
  return under(40, ' KB', async () => {
    const answer = await ours.get(`/browse/${folder}/?page=1`, { 'accept-encoding': 'gzip' });
    assert.equal(answer.status, 200);
    const isCompressed = answer.headers['content-encoding'] === 'gzip';
    const html = isCompressed ? gunzipSync(answer.bytes).toString() : answer.text;
    for (const name of names) assert.ok(html.includes(name), `the page shows ${name}`);
    return answer.bytes.length / 1000;
  });
}
