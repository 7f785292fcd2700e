import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  delayNextAnswer,
  file,
  PHONE,
  rowNames,
  submitSignIn,
  visit,
  waitForSummary,
} from '../support/browser.js';
import { holdRequests, waitForToast } from '../support/changes.js';
import { needs } from '../support/needs.js';
import { documentedLocation, startNginx } from '../support/nginx.js';
import {
  draftSize,
  login,
  MANAGE,
  MiB,
  makeFolder,
  start,
  until,
  visible,
} from '../support/server.js';
import { makeVideo, startSlowLink } from '../support/slow-link.js';
import { makeCertificate } from '../support/system.js';
import { NO_TRASH } from '../support/trash.js';

test('a user signs in, makes a folder, renames, moves and deletes', BROWSER, async (t) => {
  const files = { 'in/a.txt': 'a', 'in/b #1.txt': 'b', 'in/old/c': 'c' };
  const server = await start(t, { files, args: ['--allow=read', '--user=ada:secret', NO_TRASH] });
  const page = await visit(t, server, '/browse/in/', PHONE);
  const dialog = page.locator('#ask');
  const ask = async (verb, ...names) => {
    for (const name of names) await page.getByLabel(`Select ${name}`, { exact: true }).check();
    await button(page.locator('#selection'), verb).click();
  };
  const answer = async (text) => {
    await dialog.getByRole('textbox').fill(text);
    await page.keyboard.press('Enter');
  };
  assert.equal(await page.locator('[data-action^=New], #upload').count(), 0);
  await page.getByRole('link', { name: 'Sign in' }).click();
  await submitSignIn(page, 'ada:secret');
  await button(page, 'Menu').click();
  await page.getByText('Signed in as ada').waitFor();
  await page.keyboard.press('Escape');

  await button(page, 'Folder menu').click();
  await button(page, 'New folder').click();
  await answer('new é');
  await dialog.waitFor({ state: 'hidden' });
  await ask('Rename', 'a.txt');
  await answer('b #1.txt');
  await dialog.getByText('"b #1.txt" is taken').waitFor();
  await assertUsable(page);
  await answer('50% ?.txt');
  await dialog.waitFor({ state: 'hidden' });
  assert.deepEqual(await rowNames(page), ['new é', 'old', '50% ?.txt', 'b #1.txt']);

  await ask('Move', '50% ?.txt', 'b #1.txt');
  await dialog.getByRole('button', { name: 'new é' }).click();
  await assertUsable(page);
  await dialog.getByRole('button', { name: 'Move' }).click();
  await dialog.waitFor({ state: 'hidden' });

  await ask('Delete', 'old');
  assert.match(await dialog.textContent(), /Delete 1 item for good\?\s*old, with everything in it/);
  await assertUsable(page);
  await page.keyboard.press('Enter'); // The focus is on Cancel.
  assert.equal(server.read('in/old/c'), 'c');
  await ask('Delete');
  await dialog.getByRole('button', { name: 'Delete' }).click();
  await dialog.waitFor({ state: 'hidden' });
  assert.deepEqual(visible(server.root), ['in/new é/50% ?.txt', 'in/new é/b #1.txt']);
});

test(
  "an upload resumes through the manual's nginx, under a prefix and over HTTPS",
  needs('chromium', 'nginx with TLS', 'openssl'),
  async (t) => {
    const args = ['--prefix=/files', '--trust-proxy', '--user=ada:secret'];
    const [server, { cert, key }, bytes] = [
      await start(t, { args }),
      makeCertificate(),
      makeVideo(),
    ];
    const { port } = await startNginx(
      t,
      [],
      (port) => `
    listen 127.0.0.1:${port} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};
    ${documentedLocation(`127.0.0.1:${server.port}`)}`,
    );
    const { url, speedUp } = await startSlowLink(t, `https://127.0.0.1:${port}`);
    // With `httpCredentials`, Playwright would intercept and copy every body.
    const page = await visit(t, { url }, '/files/browse/', {
      extraHTTPHeaders: login('ada:secret'),
    });
    await page.setInputFiles('#files', join(makeFolder({ video: bytes }), 'video'));
    await until(() => draftSize(server.root) > MiB, 'part of it is in');
    await server.stop('SIGKILL');
    speedUp();
    await page.getByText('Connection lost').waitFor();
    const resumed = page.waitForRequest((request) => request.headers()['upload-offset'] > MiB);
    await start(t, { args, root: server.root, port: server.port });
    await Promise.all([resumed, waitForSummary(page, '1 of 1 saved')]);
    assert.ok(fs.readFileSync(server.path('video')).equals(bytes));
    await page.getByRole('link', { name: 'video' }).waitFor();
  },
);

test('Cancel stops a delete that is under way', BROWSER, async (t) => {
  const files = { a: '', b: '', c: '', d: '', e: '' };
  const server = await start(t, { files, args: [...MANAGE, NO_TRASH] });
  const page = await visit(t, server, '/browse/');
  const held = await holdRequests(page, 'DELETE');
  await page.getByLabel('Select all').check();
  await page.locator('[data-action=Delete]').click();
  await page.locator('#ask-go').click();
  await page.locator('#ask').getByText('Deleting: 0 of 5').waitFor();
  await button(page, 'Cancel').click();
  await held.release();
  await waitForToast(page, 'Deleted 3 items for good', 'Stopped, with 2 left');
  assert.deepEqual(visible(server.root), ['d', 'e']);
});

test('a late listing does not replace a newer one', BROWSER, async (t) => {
  const page = await visit(t, await start(t), '/browse/');
  const upload = (name) => page.setInputFiles('#files', file(name, name));
  const release = await delayNextAnswer(page, () => upload('a'));
  await upload('b');
  await until(async () => (await rowNames(page)).length === 2, 'both are listed');
  await release();
  assert.deepEqual(await rowNames(page), ['a', 'b']);
});

test('the Move dialog offers the folders of the one it names', BROWSER, async (t) => {
  const files = { 'a/in a/': '', 'b/in b/': '', file: '' };
  const page = await visit(t, await start(t, { files, args: MANAGE }), '/browse/');
  const folders = page.locator('#ask-folders button');
  const choose = (name) => folders.getByText(name, { exact: true }).click();
  await page.getByLabel('Select file').check();
  await page.locator('[data-action=Move]').click();
  await folders.first().waitFor();
  const release = await delayNextAnswer(page, () => choose('a'));
  await choose('b');
  await folders.getByText('in b').waitFor();
  await release();
  assert.deepEqual(await folders.allTextContents(), ['↑ Up', 'in b']);
});

const PROXY_REFUSED = 'A proxy on the way to the server refused it';

for (const [contentType, body] of [
  ['text/html', '<h1>405 Not Allowed</h1>'],
  ['application/json', '{"code":405}'],
]) {
  test(`a proxy's ${contentType} error is put in plain words, not quoted`, BROWSER, async (t) => {
    const page = await visit(t, await start(t), '/browse/');
    await page.route(/\/(tus\/|browse\/new)$/, (route) =>
      route.fulfill({ status: 405, contentType, body }),
    );
    await page.setInputFiles('#files', file('a', 'a'));
    assert.equal(await page.locator('.job.failed .muted').textContent(), PROXY_REFUSED);
    await page.getByRole('button', { name: 'New folder' }).click();
    await page.locator('#ask-text').fill('new');
    await page.keyboard.press('Enter');
    assert.equal(await page.locator('#ask-error:not(:empty)').textContent(), PROXY_REFUSED);
  });
}
