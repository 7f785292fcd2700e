// Moving, deleting and restoring entries in the page.
import assert from 'node:assert/strict';
import { barButton, tick as boxOf } from './selecting.js';
import { until } from './server.js';

/** Files for `makeFolder`, from `000.txt` on. Each holds its own path. */
export function numberedFiles(count, folder = '') {
  const paths = Array.from({ length: count }, (_, n) => `${folder}${`${n}`.padStart(3, '0')}.txt`);
  return Object.fromEntries(paths.map((path) => [path, path]));
}

export async function tick(page, ...names) {
  for (const name of names) await boxOf(page, name).check();
}

export const chooseForTicked = (page, action) => barButton(page, action).click();

/** Types over the open dialog's field, and presses Enter. */
export async function answerDialog(page, text) {
  await page.locator('#ask-text').fill(text);
  await page.keyboard.press('Enter');
}

/** Waits for the toast's first line, and checks that the others are these and no more. */
export async function waitForToast(page, ...lines) {
  const shown = page.locator('#toast-text p');
  await shown.getByText(lines[0], { exact: true }).waitFor({ timeout: 120_000 });
  assert.deepEqual(await shown.allTextContents(), lines);
}

/** Keeps the page's requests of one method from the server until `release`. */
export async function holdRequests(page, method) {
  const routes = [];
  let isHolding = true;
  await page.route('**/*', (route) => {
    if (isHolding && route.request().method() === method) routes.push(route);
    else return route.continue();
  });
  return {
    routes,
    untilHeld: (count) => until(() => routes.length >= count, `${count} requests are held`),
    async release() {
      isHolding = false;
      for (const route of routes) await route.continue();
    },
  };
}
