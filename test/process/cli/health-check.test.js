// `--health-check` finds the server as the server finds its settings. .ci/check-image has more.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { freePort, makeFolder, runScript, startScript } from '../../support/server.js';

const checkHealth = (args, options) => runScript(['--health-check', ...args], options);

test('the health check reads flags, variables and the config file', async (t) => {
  const port = await freePort();
  const text = `port: ${port}\nprefix: /files\nhttps: true\nuser: ["ada:secret"]`;
  const config = join(makeFolder({ 'config.yaml': text }), 'config.yaml');
  const server = await startScript(t, { port, args: ['--config', config] });

  for (const [args, env] of [
    [['--config', config]],
    [[], { FILE_SERVER_CONFIG: config }],
    [['--https', '--host=0.0.0.0', '--prefix=files'], { FILE_SERVER_PORT: `${port}` }],
  ]) {
    const { status, stdout, stderr } = checkHealth(args, { env });
    assert.deepEqual([status, stdout, stderr], [0, 'OK\n', '']);
  }

  fs.rmSync(server.root, { recursive: true });
  const { status, stderr } = checkHealth(['--config', config]);
  assert.deepEqual([status, /the server answered 503/.test(stderr)], [1, true]);
});

test('a failed health check exits 1 with its cause', async (t) => {
  const silent = net.createServer().listen(0, '127.0.0.1');
  await once(silent, 'listening');
  t.after(() => silent.close());

  for (const [args, cause] of [
    [[`-p${await freePort()}`], /port \d+: connection refused/],
    [[`-p${silent.address().port}`], /no answer/],
    [['-p0'], /the port is 0/],
    [['--config=/no/such/file'], /no such file/],
  ]) {
    const { status, stderr } = checkHealth(args, { limits: { diskWaitMs: 300 } });
    assert.match(stderr, /^file-server: health check failed: .*\n$/);
    assert.match(stderr, cause);
    assert.equal(status, 1);
  }
});

test('a folder named health-check is served', async (t) => {
  const cwd = makeFolder({ 'health-check/a': 'a' });
  const args = ['health-check', '--host=127.0.0.1', '-p0'];
  const server = await startScript(t, { bare: true, cwd, args });
  assert.equal((await server.get('/browse/a')).text, 'a');
});
