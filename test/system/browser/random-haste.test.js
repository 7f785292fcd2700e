// A seeded run of hasty input in two tabs. HASTE_SEED and HASTE_STEPS control it.
//
// Every file has bytes of its own, so at the end each must be in the folder or in the trash, unless
// a question that counted it got its yes.
import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { BROWSER, PHONE, rowNames, visit } from '../../support/browser.js';
import { controlNetwork, takeBreath } from '../../support/browser-haste.js';
import { numberedFiles } from '../../support/browser-listing.js';
import { seeded } from '../../support/random.js';
import { MANAGE, start, until } from '../../support/server.js';

const SEED = process.env.HASTE_SEED ?? '1';
const STEPS = Number(process.env.HASTE_STEPS ?? 70);
const PATIENCE_MS = 700;
const FILES = { ...numberedFiles(8), ...numberedFiles(4, 'd/'), ...numberedFiles(4, 'e/') };

const listNames = (folder) => fs.readdirSync(folder).filter((name) => !name.startsWith('.'));
const listContents = (folder) =>
  fs.readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    return entry.isDirectory() ? listContents(path) : fs.readFileSync(path, 'utf8');
  });

/**
 * Runs in each page. For each yes in the trash, it reports how many entries the question counted,
 * and which were on show when it was asked. The page behind it may have been refreshed since.
 */
function reportConfirmations() {
  let shown = [];
  const { showModal } = HTMLDialogElement.prototype;
  HTMLDialogElement.prototype.showModal = function () {
    shown = [...document.querySelectorAll('.selectable li')].map(({ dataset }) => dataset.id);
    showModal.call(this);
  };
  addEventListener('submit', ({ submitter }) => {
    const title = document.querySelector('#confirm-title').textContent;
    if (submitter?.id !== 'confirm-yes' || !title.endsWith('for good?')) return;
    window.noteConfirmation(shown, Number(/^Delete (\d+) items/.exec(title)?.[1] ?? 1));
  });
}

class HastyUser {
  constructor(random, network) {
    Object.assign(this, { random, network });
  }

  pick(choices) {
    return choices[this.random(choices.length)];
  }

  /** Taps the spot of one such element once or twice, and waits for nothing. */
  async tap(page, selector) {
    const matches = page.locator(selector).filter({ visible: true });
    await matches.first().waitFor({ timeout: PATIENCE_MS });
    const spot = await matches.evaluateAll((elements, choice) => {
      const element = elements[choice % elements.length];
      element.scrollIntoView({ block: 'center' });
      const { x, y, width, height } = element.getBoundingClientRect();
      return [x + width / 2, y + height / 2];
    }, this.random(1000));
    await page.mouse.click(...spot);
    if (this.random(2)) return;
    await sleep(this.random(200));
    await page.mouse.click(...spot);
  }

  async choose(page, action) {
    await this.tap(page, 'tbody .more button');
    await this.tap(page, `[data-choice=${action}]`);
  }

  async answer(page, text) {
    await page.locator('#ask-text').fill(text, { timeout: PATIENCE_MS });
    for (const _ of [1, 2]) await page.keyboard.press('Enter');
  }

  /** What is not there, or has just gone, is given up. */
  async act(page) {
    const { network } = this;
    const isInTrash = page.url().includes('/trash/');
    const anywhere = [
      () => this.tap(page, '#undo'),
      () => page.evaluate(() => history.back()),
      () => page.reload({ timeout: 5000 }),
      () => page.goto(this.pick(['/browse/', '/browse/', '/trash/']), { timeout: 5000 }),
      () => Object.assign(network, { cutsAfter: (request) => request.method() !== 'GET' }),
    ];
    const inTrash = [
      () => this.tap(page, 'li [data-restore]'),
      () => this.tap(page, '[data-purge]').then(() => this.tap(page, '#confirm-yes')),
      () => this.tap(page, '[data-empty]').then(() => this.tap(page, '#confirm-yes')),
    ];
    const inListing = [
      () => this.choose(page, 'Delete'),
      () => this.choose(page, 'Delete'),
      () => this.choose(page, 'Move').then(() => this.answer(page, this.pick(['/', '/d', '/e']))),
      () => this.choose(page, 'Copy').then(() => this.answer(page, this.pick(['/d', '/e']))),
      () => this.choose(page, 'Rename').then(() => this.answer(page, `${this.random(9)}.txt`)),
      () => this.tap(page, '#all').then(() => this.tap(page, '[data-action=Delete]')),
      () => this.tap(page, 'td.name a').then(() => this.tap(page, '#viewer-delete')),
    ];
    try {
      if (await page.locator('dialog[open]').count()) {
        await this.tap(page, '#confirm button, #ask-cancel, #viewer-close, #entry-menu h2');
        await takeBreath();
      }
      await this.pick([...anywhere, ...(isInTrash ? [...inTrash, ...inTrash] : inListing)])();
    } catch {
      await page.keyboard.press('Escape');
    }
  }
}

/**
 * Notes each change, and what each entry held that is deleted for good. It watches the server,
 * since a request can get past the browser's routes.
 */
function watchChanges(t, server) {
  const seen = { changes: [], purged: new Set(), mayBeLost: new Set() };
  const note = ({ request: { method, url, headers } }) => {
    if (method === 'GET') return;
    seen.changes.push(`${method} ${url} ${headers.destination ?? ''}`);
    const [, id] = /^\/trash\/(.*)/.exec(url) ?? [];
    if (method !== 'DELETE' || id === undefined) return;
    seen.purged.add(id);
    const slot = server.path(`.file-server-trash/${id}`);
    for (const content of fs.existsSync(slot) ? listContents(slot) : [])
      seen.mayBeLost.add(content);
  };
  subscribe('http.server.request.start', note);
  t.after(() => unsubscribe('http.server.request.start', note));
  return seen;
}

/** The listing soon has the names that are on the disk, or says that its folder has gone. */
async function assertAgreesWithDisk(tab, server) {
  let difference;
  const agrees = async () => {
    // A step's Back may only now take effect, and an outage may have kept the script from loading.
    if (!(await tab.locator('html.js #listing[data-url]').count())) await tab.goto('/browse/');
    const url = tab.url();
    const folder = server.path(decodeURI(new URL(url).pathname).slice('/browse/'.length));
    const shown = (await rowNames(tab)).sort();
    difference = { url, shown, text: await tab.locator('body').innerText() };
    if (!fs.existsSync(folder)) return difference.text.includes('no longer here');
    difference.onDisk = listNames(folder);
    return shown.join() === difference.onDisk.sort().join();
  };
  const check = () => agrees().catch(() => false); // A page that is unloading cannot be asked.
  await until(check, 'the page agrees with the disk', 40_000).catch((error) => {
    assert.fail(`${error.message}: ${JSON.stringify(difference, null, 2)}`);
  });
}

test(`${STEPS} hasty steps of seed ${SEED} destroy only what was confirmed`, BROWSER, async (t) => {
  const server = await start(t, { files: FILES, args: MANAGE });
  const first = await visit(t, server, '/healthz', PHONE);
  const context = first.context();
  const tabs = [first, await context.newPage()];
  const network = await controlNetwork(first, server);

  const confirmed = { ids: new Set(), count: 0, hasEmptied: false };
  await context.exposeFunction('noteConfirmation', (ids, count) => {
    for (const id of ids) confirmed.ids.add(id);
    confirmed.count += count;
    confirmed.hasEmptied ||= count > 1;
  });
  await context.addInitScript(reportConfirmations);
  const { changes, purged, mayBeLost } = watchChanges(t, server);
  // This user leaves whatever the browser asks. Its real prompt would race with the next step.
  await context.addInitScript(() =>
    addEventListener('beforeunload', (event) => event.stopImmediatePropagation()),
  );
  for (const tab of tabs) await tab.goto('/browse/');

  const contents = Object.values(FILES);
  const random = seeded(SEED);
  const user = new HastyUser(random, network);
  // On a busy machine more steps come to nothing, and further ones make up for them.
  const needsMore = (step) =>
    step < 4 * STEPS && (changes.length < STEPS / 2 || !confirmed.hasEmptied);
  for (let step = 0; step < STEPS || needsMore(step); step++) {
    // Once all is deleted, no step could change anything.
    if (listNames(server.root).length < 2) {
      contents.push(`new at step ${step}`);
      fs.writeFileSync(server.path(`new-${step}.txt`), contents.at(-1));
    }
    const tab = user.pick(tabs);
    await user.act(tab);
    if (random(2)) network.isDown = false;
    const isLost = !(await tab
      .locator('tbody tr, .selectable li')
      .count()
      .catch(() => 0));
    const way = user.pick(['/browse/', '/trash/']);
    if (isLost && !network.isDown)
      await tab.goto(way, { timeout: 5000 }).catch(() => 'the next step sees to it');
  }

  Object.assign(network, { isDown: false, cutsAfter: undefined });
  await takeBreath();
  for (const tab of tabs) await assertAgreesWithDisk(tab, server);

  const kept = new Set(listContents(server.root));
  const lost = contents.filter((content) => !kept.has(content) && !mayBeLost.has(content));
  assert.deepEqual(lost, [], `${lost} went missing in:\n${changes.join('\n')}`);
  assert.deepEqual(
    [...purged].filter((id) => !confirmed.ids.has(id)),
    [],
  );
  assert.ok(
    purged.size <= confirmed.count,
    `${purged.size} went, for ${confirmed.count} confirmed`,
  );
  assert.ok(changes.length >= STEPS / 2, `the run made only ${changes.length} changes`);
  t.diagnostic(`${changes.length} changes, ${purged.size} entries deleted for good`);
});
