// Working with a listing in a browser test: selecting, changing entries, and what the page says.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { button, file, link, press, visit } from './browser.js';
import { MANAGE, start, until } from './server.js';
import { namesInZip } from './zip.js';

export const SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30"/>';

export const emptyFiles = (names) => Object.fromEntries([...names].map((name) => [name, '']));
/** `001` and so on, each followed by `suffix`. */
export const numbered = (count, suffix = '') =>
  Array.from({ length: count }, (_, index) => String(index + 1).padStart(3, '0') + suffix);

export const checkbox = (page, name) => page.getByLabel(`Select ${name}`, { exact: true });
export const barButton = (page, name) => button(page.locator('#selection'), name);
export const listSelected = (page) =>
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

/** Files for `makeFolder`, from `000.txt` on. Each holds its own path. */
export function numberedFiles(count, folder = '') {
  const paths = Array.from({ length: count }, (_, n) => `${folder}${`${n}`.padStart(3, '0')}.txt`);
  return Object.fromEntries(paths.map((path) => [path, path]));
}

export async function select(page, ...names) {
  for (const name of names) await checkbox(page, name).check();
}

export const chooseForSelection = (page, action) => barButton(page, action).click();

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

/** A folder of two rows a page. */
export async function openPaged(t, files, { path = '/browse/', args = MANAGE } = {}) {
  const server = await start(t, { files, args, limits: { pageRows: 2 } });
  return { server, page: await visit(t, server, path) };
}

export async function selectAll(page, count) {
  await checkbox(page, 'all').check();
  await waitForCount(page, count);
}

export async function deleteSelected(page, count) {
  await barButton(page, 'Delete').click();
  await page.locator('#toast').getByText(`Deleted ${count} item`).waitFor();
}

export const markedNames = (page) => page.locator('.arrived td.name').allTextContents();

export const untilListed = (page, name) => link(page, name).waitFor();

/** Each step is a key, and the entry that it must lead to. */
export async function walk(page, steps) {
  for (const [key, name] of steps) {
    await press(page, key);
    await waitForFocus(page, name);
  }
}

/** Waits until the toast says this, and its Undo has the focus. */
export async function waitForUndo(page, text) {
  await waitForToast(page, text);
  await page.locator('#undo:focus').waitFor();
}

export async function readSharedAddress(page) {
  const field = page.getByRole('textbox', { name: 'Address' });
  await field.waitFor();
  return field.inputValue();
}
