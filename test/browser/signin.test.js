// The sign-in form, and a sign-in that ends under an open page.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  file,
  heading,
  link,
  PHONE,
  submitSignIn,
  visit,
  waitForSummary,
} from '../support/browser.js';
import { needs } from '../support/needs.js';
import { startNginx } from '../support/nginx.js';
import { draftSize, MiB, makeFolder, start, until, visible } from '../support/server.js';
import { signOut } from '../support/sharing.js';
import { makeVideo, startSlowLink } from '../support/slow-link.js';

const startPrivate = (t) =>
  start(t, { files: { 'é/a.txt': '' }, args: ['--allow=none', '--user=ada:secret'] });

/** Ends the page's sign-in on the server, and leaves the page as it is. */
async function endSignIn(server, page) {
  const cookies = await page.context().cookies();
  const cookie = cookies.map(({ name, value }) => `${name}=${value}`).join('; ');
  assert.equal((await signOut(server, { cookie })).status, 303);
}

test(
  'a wrong password is said so, and the right one leads to the page asked for',
  BROWSER,
  async (t) => {
    const page = await visit(t, await startPrivate(t), '/browse/%C3%A9/', PHONE);
    await submitSignIn(page, 'ada:wrong');
    await page.getByRole('alert').getByText(/wrong/i).waitFor();
    await assertUsable(page);
    await submitSignIn(page, 'ada:secret');
    await link(page, 'a.txt').waitFor();
  },
);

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
  'a sign-in that ends in mid-upload is said so, and the next one resumes it',
  BROWSER,
  async (t) => {
    const [server, bytes] = [await startPrivate(t), makeVideo()];
    const { url, speedUp } = await startSlowLink(t, server.url);
    const page = await visit(t, { url }, '/browse/', PHONE);
    await submitSignIn(page, 'ada:secret');
    await heading(page, 'Files').waitFor();
    await page.waitForLoadState();
    await page.setInputFiles('#files', `${makeFolder({ video: bytes })}/video`);
    await until(() => draftSize(server.root) > MiB, 'part of it is in');

    await endSignIn(server, page);
    speedUp();
    const dialog = page.getByRole('dialog', { name: 'Sign in again' });
    await dialog.getByText('Your sign-in has ended').waitFor();
    assert.deepEqual(visible(server.root), ['é/a.txt']);
    await assertUsable(page);

    await submitSignIn(dialog, 'ada:wrong');
    await dialog.getByText('Wrong name or password').waitFor();
    const offsets = [];
    page.on('request', (request) => offsets.push(request.headers()['upload-offset']));
    await submitSignIn(dialog, 'ada:secret');
    await waitForSummary(page, '1 of 1 saved');
    assert.ok(!offsets.includes('0'), 'it started over');
    assert.ok(fs.readFileSync(server.path('video')).equals(bytes));
  },
);

test(
  'after a sign-in has ended, a folder link leads there by way of the form',
  BROWSER,
  async (t) => {
    const server = await startPrivate(t);
    const page = await visit(t, server, '/browse/');
    await submitSignIn(page, 'ada:secret');
    await link(page, 'é').waitFor();
    await endSignIn(server, page);

    await link(page, 'é').click();
    await submitSignIn(page.locator('main'), 'ada:secret');
    await link(page, 'a.txt').waitFor();
    assert.equal(new URL(page.url()).pathname, '/browse/%C3%A9/');
  },
);
