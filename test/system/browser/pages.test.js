// Served texts and web sites, as a browser shows them.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { BROWSER, heading, link, submitSignIn, visit } from '../../support/browser.js';
import { needs } from '../../support/needs.js';
import { start } from '../../support/server.js';
import { shell } from '../../support/system.js';

const WESTERN = 'Le café coûte 3 € – c’est déjà très cher pour un élève, à côté de la forêt.';
const JAPANESE = 'これは日本語のテキストです。ファイルの文字コードを正しく表示してください。';

const encode = (text, encoding) =>
  shell('iconv', ['-f', 'UTF-8', '-t', encoding], { input: Buffer.from(text), encoding: 'buffer' });

test('a text shows right in its own encoding', needs('chromium', 'iconv'), async (t) => {
  const samples = [
    ['windows-1252.txt', WESTERN, 'WINDOWS-1252'],
    ['shift-jis.txt', JAPANESE, 'SHIFT_JIS'],
    ['utf-8.txt', WESTERN + JAPANESE, 'UTF-8'],
    ['utf-16.txt', WESTERN + JAPANESE, 'UTF-16'],
  ];
  const files = Object.fromEntries(samples.map(([name, text, as]) => [name, encode(text, as)]));
  const server = await start(t, { files });
  const page = await visit(t, server, '/browse/');

  await t.test('in the preview', async () => {
    for (const [name, text] of samples) {
      await page.getByRole('link', { name }).click();
      assert.equal(await page.locator('#stage pre:not(:empty)').textContent(), text);
      await page.keyboard.press('Escape');
      await page.waitForURL('**/browse/');
    }
  });

  await t.test('opened by itself', async () => {
    for (const [name, text] of samples) {
      await page.goto(`/browse/${name}`);
      assert.equal(await page.locator('body').textContent(), text);
    }
  });
});

test("a page's own charset declaration wins over its bytes", BROWSER, async (t) => {
  const html = (head, bytes) => Buffer.from(`${head}<p>${bytes}</p>`, 'latin1');
  const pragma = '<meta http-equiv="Content-Type" content="text/html; charset=koi8-r">';
  const files = {
    'euro.html': html('<meta charset="iso-8859-15">', '3 \xa4'),
    'pragma.html': html(pragma, '\xc4\xc1'),
    'also-valid-utf-8.html': html('<meta charset="windows-1252">', '\xc3\xa9'),
    'undeclared.html': html('', '\xc3\xa9'),
  };
  const page = await visit(t, await start(t, { files }), '/healthz');
  const shown = [];
  for (const name of Object.keys(files)) {
    await page.goto(`/browse/${name}`);
    shown.push(await page.locator('p').textContent());
  }
  assert.deepEqual(shown, ['3 €', 'да', 'Ã©', 'é']);
});

function makeSite() {
  return {
    'site/index.html': '<link rel="stylesheet" href="style.css"><img src="logo.svg" alt="">',
    'site/style.css': 'img { opacity: 0.5 }',
    'site/logo.svg': '<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30"/>',
    'site/module.js': 'export {};',
    'site/data.json': '{}',
    'site/font.ttf': fs.readFileSync(shell('fc-match', ['-f', '%{file}', ':fontformat=TrueType'])),
  };
}

/** Runs in the site's page. */
async function tryToLoad() {
  const works = (loading) => loading.then(Boolean, () => false);
  const image = document.querySelector('img');
  return {
    module: await works(import(new URL('module.js', location.href))),
    fetch: await works(fetch('data.json').then((response) => response.json())),
    font: await works(new FontFace('Own', 'url(font.ttf)').load()),
    image: image.naturalWidth === 40,
    style: getComputedStyle(image).opacity === '0.5',
  };
}

const SITE = needs('chromium', 'a TrueType font');
const EVERYTHING = { module: true, fetch: true, font: true, image: true, style: true };

test("by default, the sandbox stops a site's modules, fetch and fonts", SITE, async (t) => {
  const server = await start(t, { files: makeSite(), args: ['--index'] });
  const page = await visit(t, server, '/browse/site/');
  const expected = { ...EVERYTHING, module: false, fetch: false, font: false };
  assert.deepEqual(await page.evaluate(tryToLoad), expected);
});

for (const [where, access] of [
  ['for visitors', '--allow=read'],
  ['behind a login', '--user=ada=read:secret'],
]) {
  test(`with --trust-pages, a whole site works ${where}`, SITE, async (t) => {
    const args = ['--index', '--trust-pages', access];
    const server = await start(t, { files: makeSite(), args });
    const page = await visit(t, server, '/browse/site/');
    if (access.startsWith('--user')) await submitSignIn(page, 'ada:secret');
    await page.locator('img[src="logo.svg"]').waitFor();
    await page.waitForLoadState();
    assert.deepEqual(await page.evaluate(tryToLoad), EVERYTHING);
  });
}

for (const flags of [['--index'], ['--index', '--trust-pages']]) {
  test(
    `with ${flags.join(' ')}, a folder's link opens its site as a page of its own`,
    BROWSER,
    async (t) => {
      const policy = `<meta http-equiv="Content-Security-Policy" content="default-src 'none'">`;
      const files = {
        'site/index.html': `${policy}<header></header><main><h1>The site</h1></main>`,
      };
      const page = await visit(t, await start(t, { files, args: flags }), '/browse/');
      await link(page, 'site').click();
      await heading(page, 'The site').waitFor();
      assert.equal(new URL(page.url()).pathname, '/browse/site/');
      assert.equal(await page.locator('#dock').count(), 0, "the site is inside the server's page");

      await page.goBack();
      await link(page, 'site').waitFor();
    },
  );
}
