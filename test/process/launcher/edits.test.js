// A copy of the script takes the edits that the manual describes, and says what is wrong with one.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { addRoutes, editedScript } from '../../support/edited-script.js';
import { runScript, startScript } from '../../support/server.js';

const addSetting = (setting) => [/^const OPTIONS\b.*$/m, (line) => `${line}\n${setting},`];

test('an added route gets an added setting, its entry, and no folder only above a grant', async (t) => {
  const greet = `async (c) =>
    c.settings.welcomeText + ' ' + (await c.gate.resolveExisting(c.names)).name`;
  const script = editedScript(
    addRoutes(`['GET', '/api/path/*', 'read', ${greet}]`),
    addSetting(`welcomeText: option('--welcome-text <TEXT>', 'help', String, 'Hello')`),
  );
  const args = ['--grant=read:/d/small.txt', '--welcome-text=Hi'];
  const server = await startScript(t, { script, files: { 'd/small.txt': '' }, args });
  assert.equal((await server.get('/api/path/d/small.txt')).text, 'Hi small.txt');
  assert.equal((await server.get('/api/path/d')).status, 403);
});

test('an added setting whose key does not match its flag stops the start', () => {
  const script = editedScript(addSetting(`peekTTL: option('--peek-ttl <N>', 'help', String)`));
  const { status, stderr } = runScript(['--version'], { script });
  assert.deepEqual([status, /--peek-ttl must be peekTtl/.test(stderr)], [1, true]);
});

test('a typo in an edit is shown with its line, and no stack trace', () => {
  const { status, stderr } = runScript([], { script: editedScript(['const KiB', 'const const']) });
  assert.match(stderr, /^file-server: cannot compile .*FileServer.ts:\d+.*const const/s);
  assert.deepEqual([status, /\n\s+at /.test(stderr)], [1, false]);
});
