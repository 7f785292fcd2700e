// Changes that meet end as if they had come one after another, in some order.
//
// A seed fixes each round's folder and requests. MODEL_SEED gives other rounds, and MODEL_ROUNDS
// more of them. The calls on the disk are delayed at random, so that the requests interleave.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { seeded } from '../../support/random.js';
import { roomIn } from '../../support/room.js';
import { draftSize, leftovers, MANAGE, makeFolder, start, until } from '../../support/server.js';
import { describeState, StoreModel, sizeOfNode } from '../../support/store-model.js';
import { listKinds, nameRound, Round } from '../../support/store-rounds.js';
import { chooseLength } from '../../support/tier.js';
import { NO_TRASH } from '../../support/trash.js';

const SEED = process.env.MODEL_SEED ?? 'model';
const ROUNDS = Number(process.env.MODEL_ROUNDS ?? chooseLength({ short: 80, full: 1000 }));
/** Which request wins is chance, so a few rounds may follow until each kind has succeeded once. */
const MAX_ROUNDS = ROUNDS + 160;

function listOrders(items) {
  if (items.length <= 1) return [items];
  return items.flatMap((first) =>
    listOrders(items.filter((item) => item !== first)).map((rest) => [first, ...rest]),
  );
}

/** About two files. No round starts with more than this in the folder. */
const QUOTA = { path: 'd', bytes: 15 };

/**
 * The server's own figure must come to what the disk holds, with what was taken back. It may also
 * have found the draft of an upload that ended when its folder was moved there.
 */
async function checkQuota(round, { top, trash }, story) {
  const isCounted = ({ path, reason }) => reason === 'taken-back' && path.startsWith('d/');
  const nodes = [top.children.d, ...trash.filter(isCounted).map(({ node }) => node)];
  const used = nodes.reduce((sum, node) => sum + sizeOfNode(node), 0);
  assert.ok(used <= QUOTA.bytes, `${round.folder} holds ${used} bytes`);
  if (!top.children.d?.children) return;
  const isAgreed = async () => {
    const { quota } = await roomIn(round.servers[0], `${round.folder}/d/`);
    return (
      used <= quota.used && quota.used <= used + draftSize(join(round.root, round.folder, 'd'))
    );
  };
  await until(isAgreed, `the server counts ${used} bytes after:\n${story.join('\n')}`);
}

/** Plays a round, and fails unless some order explains it. Returns the answers. */
async function play(round, rules) {
  await round.prepare();
  // Half of the rounds meet a quota that has been counted, and the others its first count.
  if (rules.quota && round.random(2))
    await round.servers[0].get(`/browse/${round.folder}/d/?format=room`);
  const sendInTime = async (request) => {
    await sleep(request.delayMs);
    return { request, ...(await round.send(request)) };
  };
  const answers = await Promise.all(round.requests.map(sendInTime));
  const state = round.readState();
  const found = describeState(state);

  const finished = answers.filter((answer) => !round.mayGiveUp(answer.request, answer));
  const mayBeEvicted = (line) => rules.quota && line.startsWith('taken-back: d/');
  const explains = (order) => {
    const model = new StoreModel(round.start, rules);
    const agrees = order.every(({ request, outcome }) => model.apply(request) === outcome);
    const expected = describeState(model).filter(
      (line) => found.includes(line) || !mayBeEvicted(line),
    );
    return agrees && isDeepStrictEqual(expected, found);
  };
  const story = [
    round.folder,
    ...describeState(round.start).map((line) => `before ${line}`),
    ...answers.map((answer) => JSON.stringify(answer)),
    ...found.map((line) => `after ${line}`),
  ];
  assert.ok(listOrders(finished).some(explains), `no order explains:\n${story.join('\n')}`);
  if (rules.quota) await checkQuota(round, state, story);
  round.clear();
  return answers;
}

/** Each round's folder has the quota. They are there for the start, which would warn otherwise. */
async function startServers(t, { count, keepsTrash, quota }) {
  const rounds = quota ? Array.from({ length: MAX_ROUNDS }, (_, number) => nameRound(number)) : [];
  const root = makeFolder(Object.fromEntries(rounds.map((name) => [`${name}/${quota.path}/`, ''])));
  const quotas = rounds.map((name) => `--quota=${quota.bytes}:/${name}/${quota.path}`);
  const args = ['-q', ...MANAGE, ...(keepsTrash ? [] : [NO_TRASH]), ...quotas];
  const servers = [];
  while (servers.length < count) {
    servers.push(await start(t, { root, args, env: { TEST_DISK_DELAYS: '1' } }));
  }
  for (const name of rounds) fs.rmSync(join(root, name), { recursive: true });
  return servers;
}

for (const [title, rules] of Object.entries({
  'one server': { count: 1, keepsTrash: true },
  'one server with a quota': { count: 1, keepsTrash: true, quota: QUOTA },
  'two servers': { count: 2, keepsTrash: true },
  'two servers that keep no trash': { count: 2, keepsTrash: false },
})) {
  test(`on ${title}, the answers and the disk match some order of the requests`, async (t) => {
    const servers = await startServers(t, rules);
    const kinds = listKinds(rules);
    const answers = [];
    const hasSucceeded = (kind) =>
      answers.some(({ request, outcome }) => request.kind === kind && outcome.startsWith('2'));
    for (let number = 0; number < ROUNDS || !kinds.every(hasSucceeded); number++) {
      assert.ok(number < MAX_ROUNDS, `only ${kinds.filter(hasSucceeded)} ever succeeded`);
      const round = new Round(servers, number, seeded(`${SEED} ${title} ${number}`), kinds);
      answers.push(...(await play(round, rules)));
    }

    assert.equal(
      answers.some(({ outcome }) => outcome === '507'),
      Boolean(rules.quota),
    );
    const mutexes = leftovers(servers[0].root).filter((name) => name.includes('mutex'));
    const warnings = servers.map(({ err }) => err.replace(/.* evicted .*\n/g, ''));
    assert.deepEqual([mutexes, ...warnings], [[], ...servers.map(() => '')]);
  });
}
