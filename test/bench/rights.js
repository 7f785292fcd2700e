// The rows on what sign-ins and grants add to each request.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { getRate } from './clients.js';
import { ratio } from './figures.js';
import { ROOT, smallFiles } from './files.js';
import { startOurs } from './servers.js';

export const rightsRows = [
  ['4 KiB GETs with a sign-in cookie ÷ without', withCookie],
  ['4 KiB GETs with 100 grants ÷ without', withGrants],
];

async function againstOpenServer(t, guarded, headers) {
  const [files, open] = [smallFiles(), await startOurs(t)];
  return ratio('≥', 0.85, 'a second', getRate(guarded, files, headers), getRate(open, files));
}

async function withCookie(t) {
  const guarded = await startOurs(t, { args: ['--user=ada:secret'] });
  const form = { 'content-type': 'application/x-www-form-urlencoded' };
  const answer = await guarded.send('POST', '/signin', form, 'name=ada&password=secret&to=%2F');
  assert.equal(answer.status, 303, 'signing in');

  const cookies = answer.headers['set-cookie'].map((line) => line.split(';')[0]);
  return againstOpenServer(t, guarded, { cookie: cookies.join('; ') });
}

/** All the grants are the sender's own. Only the last one covers the files. */
async function withGrants(t) {
  const others = Array.from({ length: 99 }, (_, index) => `documents/${index}-project`);
  for (const folder of others) fs.mkdirSync(join(ROOT, folder), { recursive: true });

  const args = [...others, smallFiles().folder].map((folder) => `--grant=read:/${folder}`);
  return againstOpenServer(t, await startOurs(t, { args }));
}
