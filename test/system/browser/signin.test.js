// Signing in behind a proxy, and again after a sign-in has ended.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  BROWSER,
  button,
  endSignIn,
  file,
  heading,
  link,
  startPrivate,
  submitSignIn,
  visit,
} from '../../support/browser.js';
import { needs } from '../../support/needs.js';
import { startNginx } from '../../support/nginx.js';

for (const javaScriptEnabled of [true, false]) {
  const scripts = javaScriptEnabled ? 'on' : 'off';
  const title = `with scripts ${scripts}, a user signs in and out behind nginx's bare proxy_pass`;
  test(title, needs('chromium', 'nginx'), async (t) => {
    const server = await startPrivate(t);
    const site = (port) => `listen 127.0.0.1:${port}; location / { proxy_pass ${server.url}; }`;
    const proxy = await startNginx(t, [], site);
    const page = await visit(t, proxy, '/browse/', { javaScriptEnabled });
    await submitSignIn(page, 'ada:secret');
    await page.getByText('Signed in as ada').waitFor();
    assert.equal(page.url(), `http://files.lan:${proxy.port}/browse/`);

    await page.waitForLoadState();
    await page.setInputFiles('#files', file('sent', 'x'));
    if (!javaScriptEnabled) await button(page, 'Upload').click();
    await page
      .getByText(/1 of 1 saved|Upload successful/)
      .first()
      .waitFor();
    assert.equal(server.read('sent'), 'x');

    await button(page, 'Sign out').click();
    await heading(page, 'Sign in').waitFor();
  });
}

test(
  'after a sign-in has ended, a folder link leads there by way of the form',
  BROWSER,
  async (t) => {
    const server = await startPrivate(t);
    const page = await visit(t, server, '/browse/');
    await submitSignIn(page, 'ada:secret');
    await link(page, 'é').waitFor();
    await page.waitForLoadState();
    await endSignIn(server, page);

    // The listing's own check may find out first, and cover the link.
    await page.locator('td.name a').dispatchEvent('click');
    await submitSignIn(page.getByRole('dialog', { name: 'Sign in again' }), 'ada:secret');
    await link(page, 'a.txt').waitFor();
    assert.equal(new URL(page.url()).pathname, '/browse/%C3%A9/');
  },
);
