// Looking at the viewer in a browser test.

import { button, link, PHONE, visit } from './browser.js';
import { makeAlbum, makeSmallPhoto } from './browser-photos.js';
import { MANAGE, start } from './server.js';

/** Waits until the viewer is on this file, and its counter says `count`, if that is given. */
export async function untilViewerShows(page, name, count) {
  await page.locator('#viewer-name').getByText(name, { exact: true }).waitFor();
  if (count) await page.locator('#viewer-count').getByText(count, { exact: true }).waitFor();
}

export const areaOf = (page) => page.locator('#editor-text');

export const untilToast = (page, text) => page.locator('#toast').getByText(text).waitFor();

export async function beginEditing(page, name) {
  await link(page, name).click();
  await button(page, 'Edit').click();
  await areaOf(page).waitFor();
}

/** `d/a.txt` held "old", and the text area holds "mine". */
export async function startWithEdit(t, options = PHONE) {
  const server = await start(t, { files: { 'd/a.txt': 'old', 'd/b.txt': 'b' }, args: MANAGE });
  const page = await visit(t, server, '/browse/d/', options);
  await beginEditing(page, 'a.txt');
  await areaOf(page).fill('mine');
  return { server, page };
}

export async function visitAlbum(t, count, args = []) {
  const server = await start(t, { root: makeAlbum(await makeSmallPhoto(), count), args });
  const page = await visit(t, server, '/browse/album/', PHONE);
  const viewer = page.locator('#viewer');
  const shows = (number, total = count) =>
    viewer.getByText(`${number} of ${total}`, { exact: true }).waitFor();
  return { server, page, viewer, shows };
}
