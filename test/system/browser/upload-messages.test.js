// What the page says about uploads: where the files went, and why one failed.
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
  rowNames,
  visit,
  WIDTHS,
  waitForSummary,
} from '../../support/browser.js';
import { answerDialog } from '../../support/browser-listing.js';
import { MANAGE, start } from '../../support/server.js';
import { makeLink } from '../../support/sharing.js';

const FOLDER = 'é #1/<b>';
const FILES = { [`${FOLDER}/`]: '' };
const FOLDER_PAGE = `/?folder=${encodeURIComponent(FOLDER)}`;

/** Sends one file, and gives the line that says where it went. */
async function sendFile(page, hasScripts) {
  await page.setInputFiles('#files', file('a', 'sent'));
  if (hasScripts) await waitForSummary(page, '1 of 1 saved');
  else await button(page, 'Upload').click();
  const line = page.locator('.destination:visible');
  await line.waitFor();
  return line;
}

for (const javaScriptEnabled of [true, false]) {
  const how = javaScriptEnabled ? 'with scripts' : 'without scripts';

  test(`${how}, the upload page links to where the files went`, BROWSER, async (t) => {
    const server = await start(t, { args: ['--prefix=/files'] });
    const page = await visit(t, server, '/files/', { ...PHONE, javaScriptEnabled });
    const line = await sendFile(page, javaScriptEnabled);
    assert.equal(await line.innerText(), 'Sent to the shared folder');
    await link(line, 'the shared folder').click();
    await heading(page, 'Files').waitFor();
    assert.deepEqual(await rowNames(page), ['a']);
  });

  test(`${how}, a drop box is named and not linked`, BROWSER, async (t) => {
    const server = await start(t, { files: FILES, args: ['--allow=upload'] });
    const page = await visit(t, server, FOLDER_PAGE, { javaScriptEnabled });
    const line = await sendFile(page, javaScriptEnabled);
    assert.equal(await line.innerText(), `Sent to ${FOLDER}`);
    assert.equal(await line.locator('a').count(), 0);
  });

  test(`${how}, an upload link's guest learns no path`, BROWSER, async (t) => {
    const server = await start(t, { files: { 'private/taxes/': '' }, args: MANAGE });
    const { base } = await makeLink(server, 'private/taxes', 'upload');
    const page = await visit(t, server, `${base}/`, { javaScriptEnabled });
    const line = await sendFile(page, javaScriptEnabled);
    assert.equal(await line.innerText(), 'Sent to taxes');
    assert.equal(await line.locator('a').count(), 0);
    assert.doesNotMatch(await page.content(), /private/);
  });
}

test('the line is usable on a phone and a desktop, after a form too', BROWSER, async (t) => {
  for (const screen of [PHONE, {}]) {
    const page = await visit(t, await start(t), '/', screen);
    await sendFile(page, true);
    await assertUsable(page);

    // axe needs scripts, so the form is sent from a page that has them.
    await page.evaluate(() => addEventListener('change', (event) => event.stopPropagation(), true));
    await page.setInputFiles('#files', file('b', 'sent'));
    await page.locator('#upload').evaluate((form) => form.submit());
    await page.locator('main .destination a').waitFor();
    await assertUsable(page);
  }
});

test('the panel leads back to the folder once you have browsed on', BROWSER, async (t) => {
  const server = await start(t, { files: { ...FILES, 'other/': '' } });
  const page = await visit(t, server, '/browse/%C3%A9%20%231/%3Cb%3E/', PHONE);
  const line = page.locator('#sent-to');
  await page.setInputFiles('#files', file('a', 'sent'));
  await waitForSummary(page, '1 of 1 saved');
  assert.equal(await line.isVisible(), false);

  await link(page, 'Browse files').click();
  await link(line, FOLDER).click();
  await heading(page, '<b>').waitFor();
  await line.waitFor({ state: 'hidden' });

  await link(page, 'Browse files').click();
  await link(page, 'other').click();
  await heading(page, 'other').waitFor();
  await page.setInputFiles('#files', file('b', 'sent'));
  await link(page, 'b').waitFor();
  await link(page, 'Browse files').click();
  await link(line, 'other').waitFor();
  assert.equal(await line.innerText(), 'Sent to other', 'the earlier pick is over');
  await assertUsable(page);
});

test('files that all failed are not said to have gone anywhere', BROWSER, async (t) => {
  const page = await visit(t, await start(t, { args: ['--max-size=1'] }), '/');
  await page.setInputFiles('#files', file('large', 'xx'));
  await waitForSummary(page, '0 of 1 saved, 1 failed');
  assert.equal(await page.locator('#sent-to').isVisible(), false);
});

test("a proxy's error page is put in plain words, not quoted", BROWSER, async (t) => {
  const page = await visit(t, await start(t), '/browse/');
  const refuseWith = (status) =>
    page.route(/\/(tus\/|browse\/new)$/, (route) =>
      route.fulfill({ status, contentType: 'text/html', body: `<h1>${status}</h1>` }),
    );
  const refused = 'A proxy on the way to the server refused it';

  await refuseWith(405);
  await page.setInputFiles('#files', file('a', 'a'));
  assert.equal(await page.locator('.job.failed .muted').textContent(), refused);
  await button(page, 'New folder').click();
  await answerDialog(page, 'new');
  assert.equal(await page.locator('#ask-error:not(:empty)').textContent(), refused);
  await page.keyboard.press('Escape');

  await refuseWith(503);
  await page.setInputFiles('#files', file('b', 'b'));
  const retrying = 'The server does not answer; trying again…';
  await page.locator('#jobs').getByText(retrying, { exact: true }).waitFor();
});

for (const [width, options] of WIDTHS) {
  test(
    `the front page shows a file once it is sent, and opens it, on a ${width}`,
    BROWSER,
    async (t) => {
      const server = await start(t, { files: { 'd/old.bin': Buffer.alloc(9) } });
      const page = await visit(t, server, '/', options);
      await page.setInputFiles('#files', file('new.txt', 'Just sent'));
      await page.locator('.latest').getByText('new.txt').waitFor();
      await assertUsable(page);
      await page.locator('.latest').getByText('new.txt').click();
      await page.locator('#stage').getByText('Just sent').waitFor();

      for (const javaScriptEnabled of [true, false]) {
        const other = await visit(t, server, '/', { ...options, javaScriptEnabled });
        await other.locator('.latest').getByText('old.bin').click();
        await link(other, 'old.bin').waitFor();
      }
    },
  );
}
