// Chromium on a plain-HTTP name that is not localhost, as a phone on the LAN would see the server.
import assert from 'node:assert/strict';
import { after } from 'node:test';
import axe from 'axe-core';
import { chromium } from 'playwright-core';
import { needs, which } from './system.js';

export const BROWSER = needs('chromium');
export const PHONE = { viewport: { width: 360, height: 740 }, hasTouch: true };

let launched;
after(async () => (await launched)?.close());

/** A page that fails the test on any script error or breach of the content policy. */
export async function visit(t, server, path, options = {}) {
  const args = [
    '--host-resolver-rules=MAP files.lan 127.0.0.1, MAP * ~NOTFOUND',
    '--no-proxy-server',
    '--disable-quic',
  ];
  launched ??= chromium.launch({ executablePath: which('chromium'), args });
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

export const rowNames = (page) => page.locator('td.name').allTextContents();

/** Slows the page's uploads, so that a test can act in the middle of one. */
export async function throttle(page, uploadThroughput) {
  const session = await page.context().newCDPSession(page);
  const set = (rate) =>
    session.send('Network.emulateNetworkConditions', {
      offline: false,
      latency: 0,
      downloadThroughput: -1,
      uploadThroughput: rate,
    });
  await session.send('Network.enable');
  await set(uploadThroughput);
  return () => set(-1);
}

/** WCAG AA in both themes, no sideways scroll, and targets of 44 px. */
export async function assertUsable(page) {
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
  const faults = await page.evaluate(() => {
    const small = [
      ...document.querySelectorAll('a, button, label, input:not([type=checkbox])'),
    ].filter((element) => {
      const { width, height } = element.getBoundingClientRect();
      return width > 0 && Math.min(width, height) < 43.5;
    });
    return {
      small: small.map((element) => element.outerHTML),
      wide: document.documentElement.scrollWidth > innerWidth,
    };
  });
  assert.deepEqual(faults, { small: [], wide: false });
}
