// The certificate of --https, as curl judges it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { makeFolder, startScript } from '../../support/server.js';
import { shell } from '../../support/system.js';
import { startHttps } from '../../support/tls.js';

test('curl verifies the certificate once it is told to trust it', needs('curl'), async (t) => {
  const { url, certificate } = await startHttps(t, makeFolder(), [], {}, startScript);
  const cwd = makeFolder({ cert: certificate.toString() });
  const args = ['-sS', '--noproxy', '*', '--cacert', 'cert', `${url}/healthz`];
  assert.equal(shell('curl', args, { cwd }), 'OK');
});
