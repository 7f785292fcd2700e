// The page behind real proxies in their default set-up, with no flag on the server.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { file, visit, waitForSummary } from '../../support/browser.js';
import { startCaddy } from '../../support/caddy.js';
import { needs } from '../../support/needs.js';
import { documentedLocation, startNginx } from '../../support/nginx.js';
import {
  draftSize,
  login,
  MANAGE,
  MiB,
  makeFolder,
  start,
  until,
  visible,
} from '../../support/server.js';
import { makeVideo, startSlowLink } from '../../support/slow-link.js';
import { makeCertificate } from '../../support/system.js';

const bareProxyPass = (port) => `location / { proxy_pass http://127.0.0.1:${port}; }`;

function startPlainNginx(t, upstream) {
  return startNginx(t, [], (port) => `listen 127.0.0.1:${port}; ${bareProxyPass(upstream)}`);
}

async function startSecureNginx(t, upstream) {
  const { cert, key } = makeCertificate();
  const tls = `ssl_certificate ${cert}; ssl_certificate_key ${key};`;
  const site = (port) => `listen 127.0.0.1:${port} ssl; ${tls} ${bareProxyPass(upstream)}`;
  const { port } = await startNginx(t, [], site);
  return { port, url: `https://127.0.0.1:${port}` };
}

/** Another web site, whose page has a form that uploads to `action`. Gives its port. */
async function startOtherSite(t, action) {
  const html = `<form method="post" enctype="multipart/form-data" action="${action}">
    <input type="file" name="file"><button>Send</button></form>`;
  const site = http.createServer((_request, response) => {
    response.writeHead(200, { 'content-type': 'text/html' }).end(html);
  });
  await once(site.listen(0, '127.0.0.1'), 'listening');
  t.after(() => site.close().closeAllConnections());
  return site.address().port;
}

for (const { name, program, startProxy, keepsHost } of [
  { name: 'Caddy', program: 'caddy', startProxy: startCaddy, keepsHost: true },
  { name: 'nginx over HTTP', program: 'nginx', startProxy: startPlainNginx },
  { name: 'nginx over HTTPS', program: 'nginx with TLS', startProxy: startSecureNginx },
]) {
  test(`behind ${name}`, needs('chromium', program, 'openssl'), async (t) => {
    const server = await start(t, { files: { 'old name': 'kept' }, args: MANAGE });
    const proxy = await startProxy(t, server.port);

    await t.test('the page uploads and renames', async (t) => {
      const page = await visit(t, proxy, '/browse/');
      await page.getByLabel('Select old name').check();
      await page.locator('[data-action=Rename]').click();
      await page.locator('#ask-text').fill('new name');
      await page.keyboard.press('Enter');
      await page.locator('#ask:not([open]), #ask-error:not(:empty)').waitFor({ state: 'attached' });
      assert.equal(await page.locator('#ask-error').textContent(), '');
      assert.equal(server.read('new name'), 'kept');

      // The larger one needs a PATCH after its POST.
      const large = 'x'.repeat(MiB / 2);
      await page.setInputFiles('#files', [file('small', 'x'), file('large', large)]);
      await waitForSummary(page, '2 of 2 saved');
      assert.deepEqual([server.read('small'), server.read('large')], ['x', large]);
    });

    await t.test('the plain form uploads with scripts off', async (t) => {
      const page = await visit(t, proxy, '/', { javaScriptEnabled: false });
      for (const [path, name] of [
        ['/', 'from home'],
        ['/browse/', 'from the listing'],
      ]) {
        await page.goto(path);
        await page.getByLabel('Files to upload').setInputFiles(file(name, 'sent'));
        await page.getByRole('button', { name: 'Upload', exact: true }).click();
        assert.match(await page.locator('main').textContent(), /Upload successful!/);
        assert.equal(server.read(name), 'sent');
      }
    });

    await t.test('a page on another origin cannot write, and is told why', async (t) => {
      // The visit leaves the browser with whatever cookies the server sets.
      const page = await visit(t, proxy, '/');
      const action = new URL('/upload', page.url());
      const port = await startOtherSite(t, action);
      const host = keepsHost ? action.host : `127.0.0.1:${server.port}`;
      const before = visible(server.root);

      for (const origin of [`http://other.lan:${port}`, `http://files.lan:${port}`]) {
        await page.goto(origin);
        await page.locator('input').setInputFiles(file('foreign', 'x'));
        const answered = page.waitForResponse(action.href);
        await page.getByRole('button', { name: 'Send' }).click();
        assert.equal((await answered).status(), 403);
        const refusal = await page.locator('main').textContent();
        assert.ok(refusal.includes(origin) && refusal.includes(host), refusal);
      }
      assert.deepEqual(visible(server.root), before);
    });
  });
}

const NGINX = needs('chromium', 'nginx');

test("a 5 MiB upload gets past nginx's default limit of 1 MB", NGINX, async (t) => {
  const server = await start(t);
  const page = await visit(t, await startPlainNginx(t, server.port), '/');
  const bytes = randomBytes(5 * MiB);
  await page.setInputFiles('#files', file('video', bytes));
  await waitForSummary(page, '1 of 1 saved');
  assert.deepEqual(visible(server.root), ['video']);
  assert.ok(fs.readFileSync(server.path('video')).equals(bytes));
});

test("behind nginx, the server's own size limit still shows as a refusal", NGINX, async (t) => {
  const server = await start(t, { args: ['--max-size=2M'] });
  const page = await visit(t, await startPlainNginx(t, server.port), '/');
  await page.setInputFiles('#files', file('video', Buffer.alloc(3 * MiB)));
  await waitForSummary(page, '0 of 1 saved, 1 failed');
  assert.match(await page.locator('.job.failed').textContent(), /too large: the limit is 2 MiB/);
});

test('an upload fails, and does not loop, when a proxy takes no piece at all', NGINX, async (t) => {
  const server = await start(t);
  const site = (port) =>
    `listen 127.0.0.1:${port}; client_max_body_size 1; ${bareProxyPass(server.port)}`;
  const page = await visit(t, await startNginx(t, [], site), '/');
  await page.setInputFiles('#files', file('video', Buffer.alloc(MiB)));
  await waitForSummary(page, '0 of 1 saved, 1 failed');
  assert.match(await page.locator('.job.failed').textContent(), /too large for a proxy/);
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
