// In a container the script is process 1, which the kernel spares every signal it does not handle.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { intercept } from '../../support/intercept.js';
import { needs } from '../../support/needs.js';
import { withPreload } from '../../support/preload.js';
import {
  begin,
  draftsIn,
  ENV,
  launch,
  makeFolder,
  SCRIPT,
  startScript,
  statusAtExit,
  until,
} from '../../support/server.js';
import { shell } from '../../support/system.js';

const NAMESPACES = needs('pid namespaces', 'pgrep and ps');
const AS_INIT = ['unshare', '-rpf', '--kill-child'];
const SIGNALS = ['SIGTERM', 'SIGINT'];

function launchAsInit(t, env, args = ['--host=127.0.0.1', '--port=0', makeFolder()]) {
  return launch(t, [...AS_INIT, SCRIPT, ...args], { env: { ...ENV, ...env } });
}

/** Signals process 1 alone, as a container engine does. It is the only child of `unshare`. */
function signalInit({ child }, signal) {
  process.kill(Number(shell('pgrep', ['-P', String(child.pid)])), signal);
}

/** A stand-in for a program, first on the PATH, that runs `rest` once `release` is called. */
function slowProgram(name, rest) {
  const bin = makeFolder();
  const [began, released] = [join(bin, 'began'), join(bin, 'released')];
  const text = `#!/bin/sh
    : >'${began}'
    until [ -e '${released}' ]; do sleep 0.02; done
    ${rest}`;
  fs.writeFileSync(join(bin, name), text, { mode: 0o755 });
  return {
    env: { PATH: `${bin}:${ENV.PATH}` },
    reached: () => until(() => fs.existsSync(began), `${name} runs`),
    resume: () => fs.writeFileSync(released, ''),
  };
}

/** Holds Node before it runs any of the script, so that it has no signal handler yet. */
function slowNodeStart() {
  const preload = `require('fs').writeFileSync(__dirname + '/began', '');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`;
  const folder = makeFolder({ 'preload.cjs': preload });
  return {
    env: { NODE_OPTIONS: `--require ${join(folder, 'preload.cjs')}` },
    reached: () => until(() => fs.existsSync(join(folder, 'began')), 'Node runs'),
    resume: () => {},
  };
}

/** An install that never ends. */
function slowInstall() {
  const npm = slowProgram('npm', '');
  return { ...npm, env: { ...npm.env, XDG_CACHE_HOME: makeFolder() }, resume: () => {} };
}

for (const [moment, hold] of [
  ["Node's version is checked", () => slowProgram('node', `exec '${process.execPath}' "$@"`)],
  ['packages are installed', slowInstall],
  ['Node starts', slowNodeStart],
  ['the folder is opened', () => intercept({ before: 'opendir', nth: 1, pause: true })],
]) {
  test(`as process 1, a signal while ${moment} stops it with status 0`, NAMESPACES, async (t) => {
    for (const signal of SIGNALS) {
      const held = hold();
      const run = launchAsInit(t, held.env);
      await held.reached();
      signalInit(run, signal);
      held.resume();
      assert.equal(await statusAtExit(run), 0, `${signal}: ${run.err}`);
    }
  });
}

test('as process 1, a signal lets a running upload end', NAMESPACES, async (t) => {
  for (const signal of SIGNALS) {
    const server = await startScript(t, { wrap: AS_INIT });
    const upload = await begin(server, 'PUT', '/browse/a', { 'content-length': 4 }, 'ab');
    await until(() => draftsIn(server.root).length, 'the upload runs');
    signalInit(server, signal);
    await until(() => server.err.includes('stopping'), 'it begins to stop');
    upload.write('cd');
    await upload.hear(/^HTTP\/1.1 201/);
    assert.deepEqual([await statusAtExit(server), server.read('a')], [0, 'abcd']);
  }
});

test('as process 1, it keeps its input and its exit status', NAMESPACES, async (t) => {
  const hashing = launchAsInit(t, {}, ['hash-password']);
  hashing.child.stdin.end('secret\n');
  assert.deepEqual(await hashing.exited, [0, null]);
  assert.match(hashing.out, /^scrypt\./);

  assert.equal(await statusAtExit(launchAsInit(t, {}, ['--port=eighty'])), 2);
});

test('as process 1, it passes each SIGHUP on, and goes on waiting', NAMESPACES, async (t) => {
  const env = withPreload(`process.on('SIGHUP', () => console.log('heard'));`);
  const server = await startScript(t, { wrap: AS_INIT, env });
  for (const count of [1, 2, 3]) {
    signalInit(server, 'SIGHUP');
    await until(() => server.out.match(/^heard$/gm)?.length === count, 'node hears it');
    assert.equal((await server.get('/healthz')).status, 200);
  }
  signalInit(server, 'SIGTERM');
  assert.equal(await statusAtExit(server), 0);
});

test('as process 1, it keeps the exit status after a SIGHUP', NAMESPACES, async (t) => {
  const env = withPreload(`process.on('SIGHUP', () => setTimeout(process.exit, 50, 7));`);
  const server = await startScript(t, { wrap: AS_INIT, env });
  signalInit(server, 'SIGHUP');
  assert.equal(await statusAtExit(server), 7);
});

test('as process 1, a SIGHUP before node can handle it is not lost', NAMESPACES, async (t) => {
  const folder = makeFolder({ 'config.yaml': 'allow: upload' });
  const held = join(folder, 'held');
  // Only the first node is held, with no handler.
  const env = withPreload(`const fs = require('fs');
    if (!fs.existsSync('${held}')) {
      fs.writeFileSync('${held}', '');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    }`);
  const config = join(folder, 'config.yaml');
  const run = launchAsInit(t, env, ['--host=127.0.0.1', '-p0', `--config=${config}`, makeFolder()]);
  await until(() => fs.existsSync(held), 'Node runs');
  fs.writeFileSync(config, 'allow: read');
  signalInit(run, 'SIGHUP');
  await until(() => run.out.includes('Visitors may: read\n'), 'it serves with the new settings');
  assert.equal(run.err, '');
});

test('as process 1, a SIGHUP before node runs does not end it', NAMESPACES, async (t) => {
  const held = slowProgram('node', `exec '${process.execPath}' "$@"`);
  const run = launchAsInit(t, held.env);
  await held.reached();
  signalInit(run, 'SIGHUP');
  held.resume();
  await until(() => run.out.includes('Drives:'), 'it serves');
});
