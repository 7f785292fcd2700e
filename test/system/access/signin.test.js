// The sign-in cookie over HTTPS, with a certificate from OpenSSL.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ADAS_FORM, args } from '../../support/ada.js';
import { needs } from '../../support/needs.js';
import { start } from '../../support/server.js';
import { postSignIn, signInCookieOf } from '../../support/sharing.js';
import { makeCertificate } from '../../support/system.js';

test('the cookie is Secure over HTTPS', needs('openssl'), async (t) => {
  const { cert, key } = makeCertificate();
  const server = await start(t, { args: [...args, '--tls-cert', cert, '--tls-key', key] });
  assert.match(signInCookieOf(await postSignIn(server, ADAS_FORM)), /; Secure/);
});
