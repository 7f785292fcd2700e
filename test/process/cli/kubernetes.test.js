// The variables of a Kubernetes service are no settings.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { freePort, makeFolder, runScript, startScript } from '../../support/server.js';

test('the variables that Kubernetes sets for a service named file-server are ignored', async (t) => {
  const env = {
    FILE_SERVER_PORT: 'tcp://127.0.0.9:80',
    FILE_SERVER_PORT_80_TCP: 'tcp://127.0.0.9:80',
    FILE_SERVER_PORT_80_TCP_ADDR: '127.0.0.9',
    FILE_SERVER_PORT_80_TCP_PORT: '80',
    FILE_SERVER_PORT_80_TCP_PROTO: 'tcp',
    FILE_SERVER_PORT_443_UDP: 'udp://127.0.0.9:443',
    FILE_SERVER_SERVICE_HOST: '127.0.0.9',
    FILE_SERVER_SERVICE_PORT: '80',
    FILE_SERVER_SERVICE_PORT_WEB_UI: '80',
  };
  // The port is in a file, which a real FILE_SERVER_PORT would beat.
  const port = await freePort();
  const cwd = makeFolder({ config: `host: 127.0.0.1\nport: ${port}` });
  const server = await startScript(t, { bare: true, cwd, env, args: ['--config=config'] });
  assert.deepEqual([server.port, server.err], [port, '']);
  await server.stop();

  for (const [mistake, pattern] of [
    [{ FILE_SERVER_USERS: 'ada:pw' }, /did you mean FILE_SERVER_USER\?/],
    [{ FILE_SERVER_PORT: 'eighty' }, /FILE_SERVER_PORT: "eighty"/],
  ]) {
    const options = { cwd, env: { ...env, ...mistake }, timeout: 10_000 };
    const { status, stderr } = runScript(['--config=config'], options);
    assert.match(stderr, pattern);
    assert.equal(status, 2);
  }
});
