// SIGHUP reads a certificate from OpenSSL again.
import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { hangUp } from '../../support/reloading.js';
import { start } from '../../support/server.js';
import { makeCertificate } from '../../support/system.js';
import { connectByTls, fetchCertificate } from '../../support/tls.js';

test('a renewed certificate is served, and half a renewal is not', needs('openssl'), async (t) => {
  const [first, second] = [makeCertificate(), makeCertificate()];
  const fingerprintOf = ({ cert }) => new X509Certificate(fs.readFileSync(cert)).fingerprint256;
  const [oldPrint, newPrint] = [first, second].map(fingerprintOf);
  const server = await start(t, { args: ['--tls-cert', first.cert, '--tls-key', first.key] });
  const earlier = await connectByTls(server);

  fs.copyFileSync(second.cert, first.cert);
  assert.match(await hangUp(server), /not reloaded.*does not match/);
  assert.equal((await fetchCertificate(server)).fingerprint256, oldPrint);

  fs.copyFileSync(second.key, first.key);
  await hangUp(server);
  assert.equal((await fetchCertificate(server)).fingerprint256, newPrint);
  earlier.write('GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n');
  assert.match((await earlier.toArray()).join(''), /^HTTP\/1.1 200/);
});
