// `--health-check` finds the server as the server finds its settings. .ci/check-image has more.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { needs } from '../support/needs.js';
import { freePort, makeFolder, runScript, SCRIPT, start } from '../support/server.js';
import { shell } from '../support/system.js';

const checkHealth = (args, options) => runScript(['--health-check', ...args], options);

test('the health check reads flags, variables and the config file', needs('time'), async (t) => {
  const port = await freePort();
  const text = `port: ${port}\nprefix: /files\nhttps: true\nuser: ["ada:secret"]`;
  const config = join(makeFolder({ 'config.yaml': text }), 'config.yaml');
  const server = await start(t, { port, args: ['--config', config] });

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

test('a failed health check exits 1 with its cause', needs('time'), async (t) => {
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

test(
  "with no arguments, the health check takes those of the container's first process",
  needs('pid namespaces', 'mount namespaces', 'nsenter', 'pgrep and ps'),
  async (t) => {
    const wrap = ['unshare', '-rpf', '--mount-proc', '--kill-child'];
    const { child } = await start(t, { wrap, port: await freePort(), args: ['--prefix', 'a'] });
    const init = shell('pgrep', ['-P', String(child.pid)]).trim();
    const inside = ['--preserve-credentials', '-U', '-m', '-p', '-t', init];
    assert.equal(shell('nsenter', [...inside, SCRIPT, '--health-check']), 'OK\n');
  },
);

test('a folder named health-check is served', async (t) => {
  const cwd = makeFolder({ 'health-check/a': 'a' });
  const args = ['health-check', '--host=127.0.0.1', '-p0'];
  const server = await start(t, { bare: true, cwd, args });
  assert.equal((await server.get('/browse/a')).text, 'a');
});
