// Looking at the viewer in a browser test.
import { file } from './browser.js';
import { until } from './server.js';

/** Waits until the viewer is on this file, and its counter says `count`, if that is given. */
export async function untilViewerShows(page, name, count) {
  await page.locator('#viewer-name').getByText(name, { exact: true }).waitFor();
  if (count) await page.locator('#viewer-count').getByText(count, { exact: true }).waitFor();
}

/** Makes the page refresh its listing, by uploading a file that the viewer does not show. */
export async function refreshByUpload(page, name = 'zzz.zip') {
  const countText = () => page.locator('#listing').textContent();
  const before = await countText();
  await page.setInputFiles('#files', file(name, 'x'));
  await until(async () => (await countText()) !== before, 'the listing is refreshed');
}
