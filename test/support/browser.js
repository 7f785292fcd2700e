// Chromium on a plain-HTTP name that is not localhost, as a phone on the LAN would see the server.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after } from 'node:test';
import { needs } from './needs.js';
import { start, until } from './server.js';
import { signOut } from './sharing.js';
import { which } from './system.js';

export const BROWSER = needs('chromium');
export const PHONE = { viewport: { width: 360, height: 740 }, hasTouch: true };
export const WIDTHS = Object.entries({ phone: PHONE, desktop: {} });

/** Packages are loaded late here, so that a file whose tests all skip costs little. */
async function launchChromium() {
  const { chromium } = await import('playwright-core');
  const args = [
    '--host-resolver-rules=MAP files.lan 127.0.0.1, MAP other.lan 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND',
    '--no-proxy-server',
    '--disable-quic',
  ];
  return chromium.launch({ executablePath: which('chromium'), args });
}

let launched;
after(async () => (await launched)?.close());

/** A page in a new context. A script error or breach of the content policy fails the test. */
export async function visit(t, server, path, options = {}) {
  launched ??= launchChromium();
  const baseURL = server.url.replace('127.0.0.1', 'files.lan');
  const context = await (await launched).newContext({
    baseURL,
    ignoreHTTPSErrors: true,
    ...options,
  });
  const page = await context.newPage();
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on(
    'console',
    (line) => /Content Security Policy/i.test(line.text()) && problems.push(line.text()),
  );
  t.after(async () => {
    await context.close();
    assert.deepEqual(problems, []);
  });
  await page.goto(path);
  return page;
}

export const waitForSummary = (page, text) =>
  page
    .locator('#queue:has(#total[hidden]) #summary')
    .getByText(text, { exact: true })
    .waitFor({ timeout: 120_000 });

/** A file to pick, made in memory. */
export const file = (name, content) => ({
  name,
  mimeType: 'application/octet-stream',
  buffer: Buffer.from(content),
});

export const rowNames = (page) => page.locator('td.name').allTextContents();

export const button = (scope, name) => scope.getByRole('button', { name, exact: true });
export const link = (scope, name) => scope.getByRole('link', { name, exact: true });
export const heading = (scope, name) => scope.getByRole('heading', { name, exact: true });

/** Fills in and sends the sign-in form. `pair` is `NAME:PASSWORD`. */
export async function submitSignIn(scope, pair) {
  const [name, password] = pair.split(':');
  await scope.locator('[autocomplete=username]').fill(name);
  await scope.locator('[autocomplete=current-password]').fill(password);
  await button(scope, 'Sign in').click();
}

/** Ends the page's sign-in on the server, and leaves the page as it is. */
export async function endSignIn(server, page) {
  const cookies = await page.context().cookies();
  const cookie = cookies.map(({ name, value }) => `${name}=${value}`).join('; ');
  assert.equal((await signOut(server, { cookie })).status, 303);
}

export async function openFolder(page, name) {
  await link(page, name).click();
  await heading(page, name).waitFor();
}

export async function press(page, ...keys) {
  for (const key of keys) await page.keyboard.press(key);
}

export async function chooseFromEntryMenu(page, name, action) {
  await button(page, `Actions for ${name}`).click();
  await button(page.locator('#entry-menu'), action).click();
}

/** The name and the text of the file that `action` makes the browser save. */
export async function downloadBy(page, action) {
  const [download] = await Promise.all([page.waitForEvent('download'), action()]);
  return [download.suggestedFilename(), fs.readFileSync(await download.path(), 'utf8')];
}

/** Pastes into another tab, since a page on plain HTTP cannot read the clipboard. */
export async function readClipboard(page) {
  const tab = await page.context().newPage();
  await tab.setContent('<textarea></textarea>');
  await tab.locator('textarea').press('ControlOrMeta+V');
  const text = await tab.locator('textarea').inputValue();
  await tab.close();
  return text;
}

/** Each step lists the `[x, y]` of every finger. After the last step they all lift. */
export async function touch(page, ...steps) {
  const session = await page.context().newCDPSession(page);
  for (const [index, fingers] of steps.entries()) {
    const touchPoints = fingers.map(([x, y], id) => ({ x, y, id }));
    const type = index === 0 ? 'touchStart' : 'touchMove';
    await session.send('Input.dispatchTouchEvent', { type, touchPoints });
  }
  await session.send('Input.dispatchTouchEvent', { type: 'touchEnd', touchPoints: [] });
}

/**
 * Holds back the answer to the first `fetch` whose URL matches, which `action` must cause. Gives a
 * function that hands it over.
 */
export async function delayNextAnswer(page, pattern, action) {
  await page.evaluate((pattern) => {
    const original = fetch;
    window.fetch = async (...args) => {
      if (!pattern.test(args[0])) return original(...args);
      window.fetch = original;
      const response = await original(...args);
      const text = await response.text();
      await new Promise((release) => Object.assign(window, { release }));
      const copy = new Response(text, { status: response.status, headers: response.headers });
      // Reading it takes no further task, so the page has dealt with it when the release returns.
      copy.text = async () => text;
      copy.json = async () => JSON.parse(text);
      return copy;
    };
  }, pattern);
  await action();
  await until(() => page.evaluate(() => 'release' in window), 'the answer is held');
  return () => page.evaluate(() => new Promise((done) => setTimeout(done, 0, window.release())));
}

/** WCAG AA in both themes, no sideways scroll, and targets of 44 px outside a text. */
export async function assertUsable(page) {
  const { default: axe } = await import('axe-core');
  await page.evaluate(axe.source);
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    const runOnly = ['wcag2a', 'wcag2aa', 'wcag21a', 'wcag21aa', 'wcag22aa'];
    const { violations } = await page.evaluate(
      (runOnly) => window.axe.run({ runOnly, preload: false }),
      runOnly,
    );
    assert.deepEqual(
      violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
      [],
      colorScheme,
    );
  }
  const problems = await page.evaluate(() => {
    const small = [
      ...document.querySelectorAll(
        'a:not(pre a, .markdown a), button, label, input:not([type=checkbox])',
      ),
    ].filter((element) => {
      const { width, height } = element.getBoundingClientRect();
      return width > 0 && Math.min(width, height) < 43.5;
    });
    return {
      small: small.map((element) => element.outerHTML),
      wide: document.documentElement.scrollWidth > innerWidth,
    };
  });
  assert.deepEqual(problems, { small: [], wide: false });
}

export async function pickAnew(page, picks, summary, input = '#files') {
  await page.reload();
  await page.setInputFiles(input, picks);
  await waitForSummary(page, summary);
}

export const startPrivate = (t) =>
  start(t, { files: { 'é/a.txt': '' }, args: ['--allow=none', '--user=ada:secret'] });

/** Drops files and folders of the computer on the page. */
export async function dropOnPage(page, files) {
  const session = await page.context().newCDPSession(page);
  const event = { x: 300, y: 200, data: { items: [], files, dragOperationsMask: 1 } };
  for (const type of ['dragEnter', 'dragOver', 'drop']) {
    await session.send('Input.dispatchDragEvent', { type, ...event });
  }
}
