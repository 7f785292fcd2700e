// What the tests of selecting, of the keys and of "Show in folder" share.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { button, file } from './browser.js';
import { until } from './server.js';
import { namesInZip } from './zip.js';

export const SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30"/>';

export const emptyFiles = (names) => Object.fromEntries([...names].map((name) => [name, '']));
/** `001` and so on, each followed by `ending`. */
export const numbered = (count, ending = '') =>
  Array.from({ length: count }, (_, index) => String(index + 1).padStart(3, '0') + ending);

export const tick = (page, name) => page.getByLabel(`Select ${name}`, { exact: true });
export const barButton = (page, name) => button(page.locator('#selection'), name);
export const listTicked = (page) =>
  page.locator('tbody :checked').evaluateAll((boxes) => boxes.map(({ value }) => value));

export const waitForCount = (page, count) =>
  page.locator('#picked').getByText(`${count} selected`, { exact: true }).waitFor();

/** Waits until the link of this entry has the focus. */
export async function waitForFocus(page, name) {
  const readFocus = () =>
    page.evaluate(() => document.querySelector('tbody a:focus span')?.textContent);
  await until(async () => (await readFocus()) === name, `${name} has the focus`);
}

/** Uploads a file through the page, which then refreshes its listing. */
export async function uploadAndRefresh(page, name) {
  const isUpToDate = async (name) => {
    const { entries } = await (await fetch('?format=json')).json();
    const isSaved = entries.some((entry) => entry.name === name);
    return isSaved && entries.length === Number(document.querySelector('#extent').dataset.total);
  };
  await page.setInputFiles('#files', file(name, ''));
  await until(() => page.evaluate(isUpToDate, name), 'the listing is refreshed');
}

/** The names in the zip that the selection bar downloads. */
export async function downloadZip(page) {
  const [download] = await Promise.all([
    page.waitForEvent('download', { timeout: 120_000 }),
    barButton(page, 'Download zip').click(),
  ]);
  assert.equal(await download.failure(), null);
  return namesInZip({ bytes: fs.readFileSync(await download.path()) });
}
