// Markdown in the page: a folder's README, and the page of one shared file.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  file,
  heading,
  link,
  PHONE,
  readClipboard,
  rowNames,
  touch,
  visit,
  WIDTHS,
} from '../../support/browser.js';
import { makeSmallPhoto } from '../../support/browser-photos.js';
import { MANAGE, start, until } from '../../support/server.js';
import { makeLink } from '../../support/sharing.js';

const README = `# Our trip

See [usage](#usage), [the plan](day/plan.md) or [another site](http://other.lan:PORT/healthz).

![A map](map.svg) ![A badge](http://other.lan:PORT/assets/icon.svg)

| Day | ${'Somewhere | '.repeat(20)}
| --: | ${'--- | '.repeat(20)}
| 1 | [Rome](day/) |

    ${'a long line of code '.repeat(20)}

> Take \`shoes\`.

${'Words.\n\n'.repeat(40)}
## Usage
`;

async function startWithReadme(t) {
  const files = {
    'trip/day/plan.md': 'Walk far',
    'trip/map.svg': '<svg xmlns="http://www.w3.org/2000/svg" width="2000" height="100"/>',
  };
  const server = await start(t, { files, args: MANAGE, limits: { markdownMs: 30_000 } });
  await server.put('/browse/trip/README.md', README.replaceAll('PORT', server.port));
  return server;
}

const isInView = (element) => {
  const { top } = element.getBoundingClientRect();
  return top >= 0 && top < innerHeight;
};

for (const [device, options] of WIDTHS) {
  test(`a README stands below the listing, and fits a ${device}`, BROWSER, async (t) => {
    const page = await visit(t, await startWithReadme(t), '/browse/trip/', options);
    const readme = page.locator('#listing > table ~ .markdown');
    await heading(readme, 'Our trip').waitFor();
    assert.deepEqual(await rowNames(page), ['day', 'map.svg', 'README.md']);
    const alignment = (cell) => getComputedStyle(cell).textAlign;
    assert.equal(await readme.locator('td').first().evaluate(alignment), 'right');
    await assertUsable(page);
  });

  test(`one shared Markdown file is rendered, and fits a ${device}`, BROWSER, async (t) => {
    const server = await startWithReadme(t);
    const { base } = await makeLink(server, 'trip/README.md');
    const page = await visit(t, server, `${base}/`, options);
    await heading(page, 'Our trip').waitFor();
    assert.equal(await page.locator('.single pre:visible, .markdown img').count(), 0);
    await assertUsable(page);

    await page.locator('.single pre', { hasText: '# Our trip' }).waitFor({ state: 'attached' });
    await button(page.locator('main'), 'Copy').click();
    assert.equal(await readClipboard(page), server.read('trip/README.md'));
  });
}

test('a README and its links to headings work without scripts', BROWSER, async (t) => {
  const server = await startWithReadme(t);
  const page = await visit(t, server, '/browse/trip/', { javaScriptEnabled: false });
  await link(page, 'usage').click();
  await until(() => heading(page, 'Usage').evaluate(isInView), 'the heading is in view');
});

test('a link to a heading scrolls there, and leaves the address alone', BROWSER, async (t) => {
  const page = await visit(t, await startWithReadme(t), '/browse/trip/');
  await link(page, 'usage').click();
  assert.ok(await heading(page, 'Usage').evaluate(isInView));
  assert.equal(new URL(page.url()).hash, '');
});

test('the viewer formats Markdown, and Copy and Edit take its source', BROWSER, async (t) => {
  const server = await startWithReadme(t);
  const page = await visit(t, server, '/browse/trip/#view=README.md');
  const viewer = page.locator('#viewer');
  await heading(viewer, 'Our trip').waitFor();
  await assertUsable(page);
  await link(viewer, 'usage').click();
  assert.ok(await heading(viewer, 'Usage').evaluate(isInView));
  assert.equal(new URL(page.url()).hash, '#view=README.md');
  await button(viewer, 'Copy').click();
  assert.equal(await readClipboard(page), server.read('trip/README.md'));

  await button(viewer, 'Edit').click();
  await page.locator('#editor-text').fill('# Their trip');
  await button(viewer, 'Save').click();
  await heading(viewer, 'Their trip').waitFor();
});

test('a swipe on a wide table pans it, and one on the text steps', BROWSER, async (t) => {
  const page = await visit(t, await startWithReadme(t), '/browse/trip/#view=README.md', PHONE);
  const swipeOn = async (element) => {
    await element.scrollIntoViewIfNeeded();
    const y = (await element.boundingBox()).y + 10;
    await touch(page, [[300, y]], [[200, y]], [[100, y]]);
  };
  const table = page.locator('#stage .wide');
  await swipeOn(table);
  await assertUsable(page);
  assert.equal(await page.locator('#viewer-name').textContent(), 'README.md');

  await swipeOn(heading(page.locator('#stage'), 'Our trip'));
  await heading(page, 'map.svg').waitFor();
});

test('Markdown that is too long to be formatted shows as its source', BROWSER, async (t) => {
  const server = await start(t, { files: { 'a.md': '# Long' }, limits: { markdownBytes: 3 } });
  const page = await visit(t, server, '/browse/#view=a.md');
  const source = page.locator('#stage > pre').getByText('# Long');
  await until(() => source.evaluate((pre) => getComputedStyle(pre).opacity === '1'), 'it shows');
});

test('a link to another Markdown file opens that in the viewer', BROWSER, async (t) => {
  const page = await visit(t, await startWithReadme(t), '/browse/trip/');
  const [tab] = await Promise.all([
    page.context().waitForEvent('page'),
    link(page, 'the plan').click(),
  ]);
  await tab.locator('#stage').getByText('Walk far').waitFor();
});

test(
  "a guest's README loads only from the link, and tells nobody the token",
  BROWSER,
  async (t) => {
    const server = await startWithReadme(t);
    const { base } = await makeLink(server, 'trip');
    const page = await visit(t, server, '/healthz');
    const requests = [];
    page.context().on('request', (request) => requests.push(request));
    await page.goto(`${base}/`);
    const map = page.getByRole('img', { name: 'A map' });
    await until(() => map.evaluate((image) => image.naturalWidth === 2000), 'the map has loaded');
    assert.deepEqual(
      requests.map((request) => request.url()).filter((url) => !url.includes(base)),
      [],
    );

    await link(page, 'another site').click();
    const isOutward = (request) => request.url().includes('other.lan');
    const outward = await until(() => requests.find(isOutward), 'the other site is asked');
    assert.equal((await outward.allHeaders()).referer, undefined);
  },
);

test('a refresh keeps a README as it is, until its file changes', BROWSER, async (t) => {
  const server = await startWithReadme(t);
  const page = await visit(t, server, '/browse/trip/');
  const shown = await page.locator('#listing > .markdown').elementHandle();
  await page.setInputFiles('#files', file('a.txt', 'a'));
  await link(page, 'a.txt').waitFor();
  assert.ok(await shown.evaluate((readme) => readme.isConnected));

  await server.put('/browse/trip/README.md', '# Back home');
  await page.setInputFiles('#files', file('b.txt', 'b'));
  await heading(page, 'Back home').waitFor();
  assert.equal(await page.locator('#listing > .markdown').count(), 1);
});

test("a README's HTML shows, and a link leads to a heading of another file", BROWSER, async (t) => {
  const readme = `<img src="photo.jpg" width="120" alt="A photo"> <img src="odd.png" alt="Odd">

- [x] pack

<details><summary>More</summary>

See [the end](plan.md#the-end).
</details>`;
  const files = {
    'README.md': readme,
    'photo.jpg': await makeSmallPhoto(),
    'odd.png': Buffer.from('Qk0eAAAAAAAAABoAAAAMAAAAAQABAAEAGAAAAP8A', 'base64'), // A BMP.
    'plan.md': `${'Words.\n\n'.repeat(60)}# The end`,
  };
  const server = await start(t, { files, limits: { markdownMs: 30_000 } });
  const page = await visit(t, server, '/browse/?view=list', PHONE);
  const readImages = () =>
    page
      .locator('.markdown img')
      .evaluateAll(
        (images) =>
          images.every(({ naturalWidth }) => naturalWidth) &&
          images.map((image) => [image.getAttribute('src'), image.width]),
      );
  assert.deepEqual(await until(readImages, 'they have loaded'), [
    ['/browse/photo.jpg?format=screen', 120],
    ['/browse/odd.png', 1],
  ]);
  await page.getByText('More').click();
  await assertUsable(page);

  const opened = page.context().waitForEvent('page');
  await link(page, 'the end').click();
  const end = heading(await opened, 'The end');
  await until(() => end.evaluate(isInView), 'the heading is in view');
});
