// Changes that meet end as if they had come one after another, in some order.
//
// A seed fixes each round's folder and requests. MODEL_SEED gives other rounds, and MODEL_ROUNDS
// more of them. The calls on the disk are delayed at random, so that the requests interleave.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { seeded } from '../../support/random.js';
import { leftovers, MANAGE, start } from '../../support/server.js';
import { describeState, StoreModel } from '../../support/store-model.js';
import { KINDS, Round } from '../../support/store-rounds.js';
import { chooseLength } from '../../support/tier.js';
import { NO_TRASH } from '../../support/trash.js';

const SEED = process.env.MODEL_SEED ?? 'model';
const ROUNDS = Number(process.env.MODEL_ROUNDS ?? chooseLength({ short: 80, full: 1000 }));

function listOrders(items) {
  if (items.length <= 1) return [items];
  return items.flatMap((first) =>
    listOrders(items.filter((item) => item !== first)).map((rest) => [first, ...rest]),
  );
}

/** Plays a round, and fails unless some order explains it. Returns the requests that succeeded. */
async function play(round, keepsTrash) {
  await round.prepare();
  const sendInTime = async (request) => {
    await sleep(request.delayMs);
    return { request, ...(await round.send(request)) };
  };
  const answers = await Promise.all(round.requests.map(sendInTime));
  const found = describeState(round.takeState());

  const finished = answers.filter((answer) => !round.mayGiveUp(answer.request, answer));
  const explains = (order) => {
    const model = new StoreModel(round.start, keepsTrash);
    const agrees = order.every(({ request, outcome }) => model.apply(request) === outcome);
    return agrees && isDeepStrictEqual(describeState(model), found);
  };
  const story = [
    `no order explains ${round.folder}`,
    ...describeState(round.start).map((line) => `before ${line}`),
    ...answers.map((answer) => JSON.stringify(answer)),
    ...found.map((line) => `after ${line}`),
  ];
  assert.ok(listOrders(finished).some(explains), story.join('\n'));
  return answers.filter(({ outcome }) => outcome.startsWith('2')).map(({ request }) => request);
}

for (const [title, count, keepsTrash] of [
  ['one server', 1, true],
  ['two servers', 2, true],
  ['two servers that keep no trash', 2, false],
]) {
  test(`on ${title}, the answers and the disk match some order of the requests`, async (t) => {
    const options = {
      args: ['-q', ...MANAGE, ...(keepsTrash ? [] : [NO_TRASH])],
      env: { TEST_DISK_DELAYS: '1' },
    };
    const servers = [await start(t, options)];
    if (count > 1) servers.push(await start(t, { ...options, root: servers[0].root }));

    const succeeded = new Set();
    for (let number = 0; number < ROUNDS; number++) {
      const round = new Round(servers, number, seeded(`${SEED} ${title} ${number}`));
      for (const { kind } of await play(round, keepsTrash)) succeeded.add(kind);
    }
    assert.deepEqual([...succeeded].sort(), KINDS.toSorted());
    const mutexes = leftovers(servers[0].root).filter((name) => name.includes('mutex'));
    assert.deepEqual([mutexes, ...servers.map(({ err }) => err)], [[], ...servers.map(() => '')]);
  });
}
