// The listing follows its folder.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  file,
  link,
  PHONE,
  rowNames,
  visit,
  waitForSummary,
} from '../../support/browser.js';
import { markedNames, untilListed } from '../../support/browser-listing.js';
import { MANAGE, start, until, visible } from '../../support/server.js';

const binFiles = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`m${index}.bin`, '']));

/** Runs in the page. A hidden tab does not follow its folder. */
function setHidden(isHidden) {
  Object.defineProperty(document, 'hidden', { value: isHidden, configurable: true });
  document.dispatchEvent(new Event('visibilitychange'));
}

/** A hidden tab whose clock is the test's. `countChecks` lets time pass, and counts requests. */
async function visitWithClock(t, server, path) {
  const page = await visit(t, server, '/');
  await page.clock.install();
  await page.goto(path);
  await page.clock.pauseAt(Date.now() + 600_000);
  await page.evaluate(setHidden, true);
  await page.evaluate(() => {
    window.asked = 0;
    window.answered = 0;
    const { send } = XMLHttpRequest.prototype;
    XMLHttpRequest.prototype.send = function (body) {
      window.asked++;
      this.addEventListener('loadend', () => window.answered++);
      send.call(this, body);
    };
  });
  const countChecks = async () => {
    for (let step = 0; step < 5; step++) {
      await page.clock.runFor(20_000);
      await until(() => page.evaluate(() => window.asked === window.answered), 'it is answered');
    }
    return page.evaluate(() => window.asked);
  };
  return { page, countChecks };
}

test('an empty folder fills, and one that goes and comes back says so', BROWSER, async (t) => {
  const server = await start(t, { files: { 'in/': '' } });
  const page = await visit(t, server, '/browse/in/');
  await server.put('/browse/in/first.jpg', 'a');
  await untilListed(page, 'first.jpg');
  assert.deepEqual(await markedNames(page), ['first.jpg']);
  await link(page, 'Show as list').waitFor();

  fs.rmSync(server.path('in'), { recursive: true });
  await page.locator('#toast').getByText('This folder is no longer here').waitFor();
  fs.mkdirSync(server.path('in'));
  await server.put('/browse/in/again', 'a');
  await untilListed(page, 'again');
  await page.locator('#toast').getByText('This folder is back').waitFor();
});

test('a listing says that its folder has gone for as long as that is so', BROWSER, async (t) => {
  const server = await start(t, { files: { 'in/a': '' } });
  const page = await visit(t, server, '/browse/in/', PHONE);
  const notice = page.locator('#listing').getByText('This folder is no longer here');
  fs.renameSync(server.path('in'), server.path('away'));
  await page.locator('#toast-close').click();
  assert.ok(await notice.isVisible());
  await assertUsable(page);

  fs.renameSync(server.path('away'), server.path('in'));
  await notice.waitFor({ state: 'detached' });
  assert.deepEqual(await rowNames(page), ['a']);
});

test("a refresh neither takes another tab's order nor changes it", BROWSER, async (t) => {
  const server = await start(t, { files: { a: 'large', b: '' } });
  const page = await visit(t, server, '/browse/');
  const other = await page.context().newPage();
  await other.goto('/browse/?order=desc');
  await server.put('/browse/c', '');
  for (const tab of [page, other]) await untilListed(tab, 'c');
  assert.deepEqual(await rowNames(page), ['a', 'b', 'c']);

  await page.goto('/browse/?order=asc');
  await server.put('/browse/d', '');
  await untilListed(other, 'd');
  await page.goto('/browse/');
  assert.deepEqual(await rowNames(page), ['a', 'b', 'c', 'd']);
});

test('a last page that empties is replaced by the one before it', BROWSER, async (t) => {
  const server = await start(t, { files: binFiles(5), limits: { pageRows: 2 } });
  const page = await visit(t, server, '/browse/?page=3');
  const steps = await page.evaluate(() => history.length);
  fs.rmSync(server.path('m0.bin'));
  await page.getByText('Page 2 of 2').waitFor();
  assert.equal(new URL(page.url()).searchParams.get('page'), '2');
  assert.equal(await page.evaluate(() => history.length), steps);
});

test('Delete does not take an entry that a refresh has put under the focus', BROWSER, async (t) => {
  const server = await start(t, { files: { a: '', b: '', c: '', d: '' }, args: MANAGE });
  const page = await visit(t, server, '/browse/');
  await page.getByLabel('Select b').check();
  fs.renameSync(server.path('b'), server.path('z'));
  await untilListed(page, 'z');
  for (const key of ['Delete', 'ArrowDown', 'Delete']) await page.keyboard.press(key);
  await link(page, 'd').waitFor({ state: 'detached' });
  assert.deepEqual(visible(server.root), ['a', 'c', 'z']);
});

test('the viewer says when somebody else takes its file away', BROWSER, async (t) => {
  const server = await start(t, { files: { 'a.txt': 'one', 'b.txt': 'two' } });
  const page = await visit(t, server, '/browse/#view=a.txt');
  await page.locator('#stage').getByText('one').waitFor();
  fs.rmSync(server.path('a.txt'));
  await page.locator('#stage').getByText('two').waitFor();
  await page.locator('#toast').getByText('“a.txt” was moved or deleted').waitFor();
});

test("a growing video's frame is not fetched at each refresh", BROWSER, async (t) => {
  const server = await start(t, { files: { 'a.webm': 'x' } });
  const { page, countChecks } = await visitWithClock(t, server, '/browse/');
  await page.evaluate(() => {
    window.observed = 0;
    const { observe } = IntersectionObserver.prototype;
    IntersectionObserver.prototype.observe = function (row) {
      window.observed++;
      observe.call(this, row);
    };
  });
  for (const size of [2, 3, 4]) {
    fs.appendFileSync(server.path('a.webm'), 'x');
    await server.put(`/browse/${size}`, '');
    await page.evaluate(setHidden, false);
    await page.clock.runFor(1);
    await page.locator('td.size', { hasText: `${size} B` }).waitFor({ state: 'attached' });
  }
  assert.equal(await page.evaluate(() => window.observed), 0);
  await countChecks();
  assert.equal(await page.evaluate(() => window.observed), 1);
});

test(
  'a change keeps the selection, the scroll position, the focus and an open dialog',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: binFiles(80), args: MANAGE });
    const page = await visit(t, server, '/browse/');
    // As in Safari, which does not keep the position by itself.
    await page.evaluate(() => document.body.style.setProperty('overflow-anchor', 'none'));
    const box = page.getByLabel('Select m50.bin');
    const placeOfBox = async () => Math.round((await box.boundingBox()).y);
    await box.check();
    const place = await placeOfBox();

    fs.appendFileSync(server.path('m50.bin'), 'grown');
    for (const name of ['a1', 'a2', 'a3']) fs.writeFileSync(server.path(name), '');
    await untilListed(page, 'a3');
    await page.getByRole('cell', { name: '5 B' }).waitFor();
    assert.equal(await placeOfBox(), place);
    assert.ok(await box.evaluate((box) => box.checked && box === document.activeElement));

    await chooseFromEntryMenu(page, 'm51.bin', 'Rename');
    await page.keyboard.type('half');
    fs.writeFileSync(server.path('a4'), '');
    await page.locator('[value=a4]').waitFor();
    await page.keyboard.type(' typed');
    await button(page.locator('#ask'), 'Rename').click();
    await untilListed(page, 'half typed.bin');
    assert.ok(await box.isChecked());
  },
);

test('an entry that only moved up from the page beside is not marked', BROWSER, async (t) => {
  const files = { b: '', d: '', f: '', h: '', j: '', l: '', n: '' };
  const server = await start(t, { files, limits: { pageRows: 3 } });
  const page = await visit(t, server, '/browse/?page=2');
  const untilRows = (names) =>
    until(async () => (await rowNames(page)).join('') === names, `the rows are ${names}`);

  fs.rmSync(server.path('j'));
  await untilRows('hln');
  assert.deepEqual(await markedNames(page), []);
  fs.writeFileSync(server.path('a'), '');
  await untilRows('fhl');
  fs.writeFileSync(server.path('g'), '');
  await untilRows('fgh');
  assert.deepEqual(await markedNames(page), ['g']);
});

test('a hidden tab asks nothing, and catches up when it is shown', BROWSER, async (t) => {
  const server = await start(t, { files: { a: '' } });
  const { page, countChecks } = await visitWithClock(t, server, '/browse/');
  await server.put('/browse/b', '');
  assert.equal(await countChecks(), 0);

  await page.evaluate(setHidden, false);
  await page.clock.runFor(1);
  await untilListed(page, 'b');
  assert.ok((await countChecks()) > 1);
});

test('search results ask nothing, and a refused check is not repeated', BROWSER, async (t) => {
  const server = await start(t, { files: { a: '' } });
  const search = await visitWithClock(t, server, '/browse/?q=a');
  await search.page.evaluate(setHidden, false);
  assert.equal(await search.countChecks(), 0);

  const { page, countChecks } = await visitWithClock(t, server, '/browse/');
  await page.route(/format=version/, (route) => route.fulfill({ status: 401 }));
  await page.evaluate(setHidden, false);
  assert.equal(await countChecks(), 1);
});

test('the listing follows again after a restart of the server', BROWSER, async (t) => {
  const server = await start(t, { files: { a: '' } });
  const page = await visit(t, server, '/browse/');
  const failure = page.waitForEvent('requestfailed');
  await server.stop();
  await failure;
  fs.writeFileSync(server.path('b'), '');
  await start(t, { root: server.root, port: server.port });
  await untilListed(page, 'b');
});

test(
  'ten open tabs let an upload through, all show it, and the log stays short',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: { a: '' } });
    const tabs = [await visit(t, server, '/browse/')];
    while (tabs.length < 10) {
      tabs.push(await tabs[0].context().newPage());
      await tabs.at(-1).goto('/browse/');
    }
    await tabs[0].setInputFiles('#files', [file('large.bin', Buffer.alloc(3_000_000))]);
    await waitForSummary(tabs[0], '1 of 1 saved');
    for (const tab of tabs) await untilListed(tab, 'large.bin');

    const lines = server.out.match(/GET \/browse\/\?(format=version|\S*page=1) 200 /g);
    assert.equal(lines.length, 2);
  },
);
