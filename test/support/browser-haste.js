// Being hasty in a browser test: tapping twice, and losing the network.
import { setTimeout as sleep } from 'node:timers/promises';
import { submitSignIn, visit } from './browser.js';

/** The page takes a tap on the same spot, or a second Enter, for a repeat until this is over. */
export const takeBreath = () => sleep(550);

/** Two taps on the middle of where the element is now, whatever is there for the second. */
export async function tapTwice(locator, pauseMs = 150) {
  await takeBreath();
  await locator.scrollIntoViewIfNeeded();
  const { x, y, width, height } = await locator.boundingBox();
  const { mouse } = locator.page();
  await inOneMoment(locator.page(), async () => {
    await mouse.click(x + width / 2, y + height / 2);
    await sleep(pauseMs);
    await mouse.click(x + width / 2, y + height / 2);
  });
}

/** The page measures no time during `act`, so a busy machine cannot pull two taps apart. */
export async function inOneMoment(page, act) {
  await page.evaluate(() => {
    const now = performance.now();
    performance.now = () => now;
  });
  await act();
  await page.evaluate(() => delete performance.now);
}

/**
 * Stands between the page's tabs and the server. While `isDown`, no request arrives. The first for
 * which `cutsAfter` holds does arrive, and then the network goes down before its answer.
 */
export async function controlNetwork(page, server) {
  const network = { isDown: false, cutsAfter: undefined };
  await page.context().route('**/*', async (route) => {
    const request = route.request();
    if (network.isDown) return route.abort();
    if (!network.cutsAfter?.(request)) return route.continue();

    Object.assign(network, { isDown: true, cutsAfter: undefined });
    const { pathname, search } = new URL(request.url());
    const headers = { ...(await request.allHeaders()), host: new URL(request.url()).host };
    await server.send(
      request.method(),
      pathname + search,
      headers,
      request.postData() ?? undefined,
    );
    return route.abort();
  });
  return network;
}

/** For a server from `startPrivate`. */
export async function visitSignedIn(t, server, path, options) {
  const page = await visit(t, server, path, options);
  await submitSignIn(page, 'ada:secret');
  await page.waitForSelector('html:not(.loading) #listing');
  return page;
}

export const questionOf = (page) => page.locator('#confirm');
