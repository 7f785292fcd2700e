// The recipe that runs a command on each saved file.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { transfer } from '../../support/dav.js';
import { needs } from '../../support/needs.js';
import { blocksUnder, withFileServer } from '../../support/recipes.js';
import {
  ENV,
  FORM,
  formBody,
  launch,
  makeFolder,
  PROJECT,
  send,
  until,
  visible,
} from '../../support/server.js';

const [PIPELINE, WITH_SHELL] = blocksUnder('A command for each saved file');
const TOOLS = needs('jq', 'sha256sum');
const NAMES = [
  'a\nb',
  'ends\n',
  `it's "so"`,
  '-rf',
  '$(touch x)',
  '`touch y`; *',
  'a\\n {} ',
  'grün',
];

/** Runs a pipeline in a process group of its own, and finds the server's address in its log. */
async function startPipeline(t, pipeline) {
  const cwd = makeFolder({ 'server.log': '', 'archive/': '' });
  const env = { ...ENV, ...withFileServer(), FILE_SERVER_ALLOW: 'read,upload,manage' };
  let run;
  t.after(() => process.kill(-run.child.pid, 'SIGKILL'));
  run = launch(t, ['sh', '-c', pipeline], { cwd, env, detached: true });
  const readLog = () => fs.readFileSync(join(cwd, 'server.log'), 'utf8');
  const [url] = await until(() => /^http\S+(?=\/\n)/m.exec(readLog()), 'it starts', 180_000);
  return Object.assign(run, { cwd, send: (...request) => send(url, ...request) });
}

const put = (server, name) => server.send('PUT', `/browse/${encodeURIComponent(name)}`, {}, name);

test('the command runs on each saved file at once, whatever its name', TOOLS, async (t) => {
  const server = await startPipeline(t, PIPELINE);
  const countSums = () => server.out.match(/^\\?[0-9a-f]{64} {2}\.\/inbox\//gm)?.length;
  for (const [n, name] of NAMES.entries()) {
    await put(server, name);
    await until(() => countSums() === n + 1, `the command has run on ${JSON.stringify(name)}`);
  }

  // jq 1.6 would split a character of so long a line, if it read the line as raw text.
  const parts = Array.from({ length: 60 }, (_, n) => [`${n}${'語'.repeat(80)}`, '']);
  await server.send('POST', '/upload', FORM, formBody(parts));
  await until(() => countSums() === NAMES.length + 60, 'the command has run on the form');
  assert.equal(server.err, '');
  assert.deepEqual(fs.readdirSync(server.cwd).sort(), ['archive', 'inbox', 'server.log']);
});

test('the variants for a shell and for moves are safe for any name too', TOOLS, async (t) => {
  const recipes = fs.readFileSync(join(PROJECT, 'docs/recipes.md'), 'utf8');
  const [filter] = /(?<=`)\(\.saved[^`]+/.exec(recipes);
  const pipeline = PIPELINE.replace(/(?<=-j ')[^']+/, () => filter).replace(/xargs.*/, () =>
    WITH_SHELL.replace('/srv/', ''),
  );
  const server = await startPipeline(t, pipeline);
  for (const name of NAMES) await put(server, name);
  await transfer(server, 'COPY', '-rf', 'copy');

  const archive = join(server.cwd, 'archive');
  await until(() => visible(archive).includes('copy'), 'the last file is archived');
  assert.deepEqual(visible(archive), [...NAMES, 'copy'].sort());
  assert.equal(server.err, '');
});
