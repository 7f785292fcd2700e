// Markdown as HTML: what it may hold, where it may lead, and who gets a README.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, test } from 'node:test';
import { needs } from '../support/needs.js';
import { seeded } from '../support/random.js';
import { fillFolder, login, MANAGE, start } from '../support/server.js';
import { AS_BROWSER, below, makeLink } from '../support/sharing.js';

/** A page waits only so long for its Markdown, and a loaded machine may take longer. */
const limits = { markdownMs: 30_000 };
const server = await start({ after }, { args: MANAGE, limits });

async function render(text) {
  fillFolder(server.root, { 'docs/é 1/a.md': text });
  const answer = await server.get('/browse/docs/%C3%A9%201/a.md?format=html');
  assert.equal(answer.status, 200, answer.text);
  return answer.text;
}

const valuesOf = (html, attribute) =>
  [...html.matchAll(RegExp(`<[^<>]* ${attribute}="([^"]*)"`, 'g'))].map(([, value]) => value);
const readmeOf = ({ text }) => /<article[^>]*>(.*)<\/article>/s.exec(text)?.[1].trim();

test('?format=html gives a fragment that can run nothing when it is opened', async () => {
  fillFolder(server.root, { 'a.MD': 'Some *stress*', 'empty.markdown': '' });
  const { text, headers } = await server.get('/browse/a.MD?format=html');
  assert.equal(text, '<p>Some <em>stress</em></p>\n');
  assert.equal(headers['content-type'], 'text/html; charset=utf-8');
  assert.equal(headers['referrer-policy'], 'same-origin');
  assert.match(headers['content-security-policy'], /^sandbox .*default-src 'none'/);
  assert.doesNotMatch(headers['content-security-policy'], /script/);
  assert.equal((await server.get('/browse/empty.markdown?format=html')).status, 200);
});

test('a file that is no Markdown gets 415', async () => {
  fillFolder(server.root, { 'plain.txt': '# a', 'binary.md': Buffer.from([0, 1, 2, 3]) });
  for (const name of ['plain.txt', 'binary.md']) {
    const { status, text } = await server.get(`/browse/${name}?format=html`);
    assert.deepEqual([status, text.trim()], [415, 'Only a Markdown file can be formatted']);
  }
});

test('other HTML stays text, and a text sets no style or class', async () => {
  const html = await render(
    '<script>alert(1)</script>\n\n<img src=x onerror=alert(1)> <!--rows-->\n\n' +
      '```x" id="all\n<b>\n```\n\n| a |\n| -: |\n| b |',
  );
  assert.doesNotMatch(html, /<(script|img|b>|!--)| (style|id)=/);
  assert.deepEqual(valuesOf(html, 'class'), ['wide', 'align-right', 'align-right']);
});

test('front matter and comments are hidden, but not in code, and a rule stays one', async () => {
  for (const [text, html] of [
    ['---\r\ntitle: A\r\ntags: [b]\r\n---\r\nText', '<p>Text</p>'],
    ['+++\ntitle = "A"\n+++\nText', '<p>Text</p>'],
    ['---\ntags:\n  - a\n...\nText', '<p>Text</p>'],
    ['---\nText\n\n---', '<hr><p>Text</p><hr>'],
    ['---\nNote: a\n\nText\n\n---', '<hr><p>Note: a</p><p>Text</p><hr>'],
    ['<!-- a --> <!-- b\n\nc -->Text', '<p>Text</p>'],
    ['One\n<!-- a\n\n# b\n-->\nTwo <!-- c -->three', '<p>One</p><p>Two three</p>'],
    ['<!-- a --> Text', '<p> Text</p>'],
    ['`<!-- a -->` <!-- open', '<p><code>&lt;!-- a --&gt;</code> &lt;!-- open</p>'],
  ]) {
    assert.equal((await render(text)).replaceAll('\n', ''), html, text);
  }
});

test('a task list gets boxes that cannot be changed', async () => {
  const html = await render('- [ ] milk\n- [x] eggs\n- [y] no\n\n[ ] no');
  const box = '<input type="checkbox" disabled="" aria-label="Done"';
  assert.deepEqual(html.match(/<input.*?>\w+/g), [`${box}>milk`, `${box} checked="">eggs`]);
});

test('the tags that READMEs use are taken, with no attribute but the harmless', async () => {
  const image = 'src="/browse/docs/a.png?format=screen" alt="A &amp; B"';
  for (const [text, html] of [
    ['<h2 align="center">\n  A\n</h2>\nb', '<h2 id="section-a">A</h2><p>b</p>'],
    [
      '<details>\n    <summary><h3>More</h3></summary>\n</details>',
      '<details><summary>More</summary></details>',
    ],
    ['a<br>b<BR />c', '<p>a<br>b<br>c</p>'],
    ['<kbd onclick="f()">C</kbd> <b>open', '<p><kbd>C</kbd> open</p>'],
    ['*a <b>b* c</b>', '<p><em>a b</em> c</p>'],
    ['<a href="javascript:f()">a</a>', '<p>a</p>'],
    [
      '<p align="center"><img src="../a.png" alt="A &amp; B" width=200 onload="f()" style="a"></p>',
      `<p><img ${image} width="200" loading="lazy"></p>`,
    ],
    ['<img src="../a.png" alt=\'A & B\' width="1;a">', `<p><img ${image} loading="lazy"></p>`],
    [
      '<details open ontoggle="f()"><summary>More\n<b>now</b></summary>\n\n- a\n</details>\nb',
      '<details open=""><summary>More<b>now</b></summary><ul><li>a</li></ul></details><p>b</p>',
    ],
    [
      '</details>\n> <details>\n> a\n\nb',
      '<blockquote><details><p>a</p></details></blockquote><p>b</p>',
    ],
  ]) {
    assert.equal((await render(text)).replaceAll('\n', ''), html, text);
  }
  assert.deepEqual(valuesOf(await render('<img src="http://other.lan/a.png">'), 'src'), []);
});

test('however tags are mixed, each that opens is closed in its turn', async () => {
  const pieces = [
    '<details>',
    '</details>',
    '<summary>',
    '</summary>',
    '<b>',
    '</b>',
    '<a href="/">',
  ];
  pieces.push('</a>', '<!--', '-->', '*', '[', '](/)', '\n', '\n\n', '\n> ', '\n- ', '\n  ', 'a');
  const random = seeded('tags');
  for (let round = 0; round < 60; round++) {
    const text = Array.from({ length: 40 }, () => pieces[random(pieces.length)]).join('');
    const open = [];
    for (const [, slash, tag] of (await render(text)).matchAll(/<(\/?)(?!hr|br)(\w+)/g)) {
      if (slash) assert.equal(open.pop(), tag, text);
      else open.push(tag);
    }
    assert.deepEqual(open, [], text);
  }
});

test('a link finds an anchor, a heading of another file, and a site by `www.`', async () => {
  const html = await render(
    '<a name="Top"></a>[a](#top) [b](../b.md#Set-up) www.other.lan.org, a.sh',
  );
  assert.deepEqual(valuesOf(html, 'id'), ['section-top']);
  const urls = ['#section-top', '/browse/docs/b.md#section-set-up', 'http://www.other.lan.org'];
  assert.deepEqual(valuesOf(html, 'href'), urls);
});

test("a heading's id is its own, and a link to the heading finds it", async () => {
  const html = await render(
    '# Listing\n# Listing\n## Größe & `more`!\n[a](#Listing) [b](#listing-1) [c](#größe--more)',
  );
  const ids = ['section-listing', 'section-listing-1', 'section-größe--more'];
  assert.deepEqual(valuesOf(html, 'id'), ids);
  assert.deepEqual(
    valuesOf(html, 'href').map(decodeURIComponent),
    ids.map((id) => `#${id}`),
  );
});

test('an image comes only from the share, and at screen size', async () => {
  for (const [address, url] of [
    ['a.png', '/browse/docs/%C3%A9%201/a.png?format=screen'],
    ['a.gif', '/browse/docs/%C3%A9%201/a.gif'],
    ['<./b c/100%.JPG>', '/browse/docs/%C3%A9%201/b%20c/100%25.JPG?format=screen'],
    ['../a.png?format=zip#x', '/browse/docs/a.png?format=screen'],
    ['%2e%2e%2fa.png', '/browse/docs/a.png?format=screen'],
    ['/assets/icon.svg', '/browse/assets/icon.svg'],
    ['/\\other.lan/a.png', '/browse/%5Cother.lan/a.png?format=screen'],
    ['../../../assets/icon.svg'],
    ['%2e%2e/%2e%2e/%2e%2e/assets/icon.svg'],
    ['../?format=zip&.png'],
    ['a.png/'],
    ['film.mkv'],
    ['%ff.png'],
    ['//other.lan/a.png'],
    ['http://other.lan/a.png'],
    ['data:image/png;base64,AAAA'],
  ]) {
    const html = await render(`![A map](${address})`);
    assert.deepEqual(valuesOf(html, 'src'), url ? [url] : [], address);
    assert.match(html, /A map/);
  }
});

test('a link leads to the share or another site, with no referrer, or is only text', async () => {
  for (const [address, url] of [
    ['b.pdf?format=sha256', '/browse/docs/%C3%A9%201/b.pdf'],
    ['..', '/browse/docs/'],
    ['/', '/browse/'],
    ['/login', '/browse/login'],
    ['https://other.lan/a?b', 'https://other.lan/a?b'],
    ['mailto:ada@other.lan', 'mailto:ada@other.lan'],
    ['../../../login'],
    ['JavaScript:alert(1)'],
    ['java&#9;script:alert(1)'],
    ['data:text/html,a'],
    ['file:///a'],
  ]) {
    const html = await render(`[here](${address})`);
    assert.deepEqual(valuesOf(html, 'href'), url ? [url] : [], address);
    assert.match(html, url ? /rel="noopener noreferrer/ : /^<p>here<\/p>/);
  }
});

test('an image from elsewhere becomes a link, and so does a bare address', async () => {
  const html = await render(
    '![a](http://other.lan/1) [![b](http://other.lan/x)](http://other.lan/2) http://other.lan/3 x.md',
  );
  assert.deepEqual(
    valuesOf(html, 'href'),
    [1, 2, 3].map((number) => `http://other.lan/${number}`),
  );
  assert.equal(valuesOf(await render('![a](a.png)'.repeat(600)), 'src').length, 500);
});

test('addresses stay behind the prefix and below the share link of whoever asks', async (t) => {
  const text = '![](a.png) ![](/b.png) ![](../c.png)';
  const args = [...MANAGE, '--prefix=/files'];
  const prefixed = await start(t, { files: { 'private/trip/a.md': text }, args, limits });
  const owner = below(prefixed, '/files');
  const pictures = async (path) =>
    valuesOf((await prefixed.get(`${path}/a.md?format=html`)).text, 'src').map((url) =>
      url.replace('?format=screen', ''),
    );

  assert.deepEqual(await pictures('/files/browse/private/trip'), [
    '/files/browse/private/trip/a.png',
    '/files/browse/b.png',
    '/files/browse/private/c.png',
  ]);
  for (const _ of ['one link', 'another']) {
    const top = `${(await makeLink(owner, 'private/trip')).base}/browse`;
    assert.deepEqual(await pictures(top), [`${top}/a.png`, `${top}/b.png`]);
  }
  const { base } = await makeLink(owner, 'private/trip/a.md');
  assert.deepEqual(await pictures(`${base}/browse`), [], 'one file shares no pictures');
});

test('a README in any case is for people, and not for searches, tools or Kodi', async () => {
  fillFolder(server.root, { 'trip/ReadMe.MD': 'Hello', 'odd/README.md/': '' });
  assert.equal(readmeOf(await server.get('/browse/trip/', AS_BROWSER)), '<p>Hello</p>');
  for (const [path, headers] of [
    ['trip/?q=read', AS_BROWSER],
    ['trip/', { ...AS_BROWSER, 'user-agent': 'Kodi/21.0' }],
    ['trip/', { accept: 'text/html', 'user-agent': 'Mozilla/5.0' }],
    ['trip/?view=grid&page=1', {}],
    ['odd/', AS_BROWSER],
  ]) {
    const answer = await server.get(`/browse/${path}`, headers);
    assert.deepEqual([answer.status, readmeOf(answer)], [200, undefined], path);
  }
});

test('a README shows only to those who may read that file', needs('symlinks'), async (t) => {
  const files = {
    'README.md': 'Secret',
    'public/README.md': { link: '../README.md' },
  };
  const args = ['--grant=read:/public', '--user=ada=read:pw'];
  const guarded = await start(t, { files, args, limits });
  for (const path of ['/browse/', '/browse/public/']) {
    const { status, text } = await guarded.get(path, AS_BROWSER);
    assert.deepEqual([status, text.includes('Secret')], [200, false]);
    const asAda = await guarded.get(path, { ...AS_BROWSER, ...login('ada:pw') });
    assert.equal(readmeOf(asAda), '<p>Secret</p>');
  }
  assert.equal((await guarded.get('/browse/README.md?format=html')).status, 401);
});

test('a README that changes shows anew, even with the same size and time', async () => {
  for (const word of ['one', 'two']) {
    fillFolder(server.root, { 'news/README.md': word });
    fs.utimesSync(server.path('news/README.md'), 1000, 1000);
    assert.equal(readmeOf(await server.get('/browse/news/', AS_BROWSER)), `<p>${word}</p>`);
  }
});
