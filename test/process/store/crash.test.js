// kill -9 at random moments under mixed traffic.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { transfer } from '../../support/dav.js';
import { intercept } from '../../support/intercept.js';
import { seeded } from '../../support/random.js';
import {
  draftsIn,
  ENV,
  launch,
  MANAGE,
  makeFolder,
  SCRIPT,
  startScript,
  until,
  visible,
} from '../../support/server.js';
import { chooseLength } from '../../support/tier.js';
import { idFrom, keptPath, listTrash, restore, slotsOnDisk, TRASH } from '../../support/trash.js';
import { createUrl, offsetOf, patch } from '../../support/tus.js';

const ROUNDS = Number(process.env.CRASH_ROUNDS ?? chooseLength({ short: 12, full: 250 }));
/** Several long runs can go side by side, each with a seed of its own. */
const SEED = process.env.CRASH_SEED ?? 'crash';

/** A file's first line is its label, from which all its bytes follow. */
const bytesOf = (label) => Buffer.alloc(Number(label.split(' ')[1]), `${label}\n`);

function labelOf(path) {
  const bytes = fs.readFileSync(path);
  const [label] = bytes.toString('latin1', 0, 60).split('\n');
  assert.ok(bytes.length > 0 && bytes.equals(bytesOf(label)), `${path} is partial`);
  return label;
}

/**
 * Writes, moves, replaces, copies, deletes and restores one file after another until the server
 * dies. Each entry of `promises` lists the `name=label` pairs of which the disk must hold at least
 * one. A pair in the trash starts with `trash:`.
 */
async function work(server, random, prefix, promises, tally) {
  for (let n = 0; n < 500; n++) {
    const name = `${prefix}-${n}`;
    const [first, second] = ['a', 'b'].map(
      (mark) => `${name}${mark} ${100 + random(1 << (10 + random(12)))}`,
    );
    const promise = { states: [] };
    const step = async (kind, status, after, action) => {
      if (promise.states.length) promise.states.push(after);
      const answer = await action();
      assert.equal(answer.status, status, kind);
      promise.states = [after];
      tally[kind] = (tally[kind] ?? 0) + 1;
      return answer;
    };
    promises.push(promise);
    const bytes = bytesOf(first);
    const [kind, status, send] = [
      ['form', 303, () => server.upload([[name, bytes]], '/upload/in/')],
      ['PUT', 201, () => server.put(`/browse/in/${name}`, bytes)],
      [
        'tus',
        204,
        async () => {
          const url = await createUrl(server, { filename: name, folder: 'in' }, bytes.length, {
            body: bytes.subarray(0, 50),
          });
          promise.unfinished = { url, bytes, state: `in/${name}=${first}` };
          return patch(server, url, 50, bytes.subarray(50)).then(
            (answer) => delete promise.unfinished && answer,
          );
        },
      ],
    ][random(3)];
    await step(kind, status, `in/${name}=${first}`, send);
    await step('MOVE', 201, `${name}=${first}`, () => transfer(server, 'MOVE', `in/${name}`, name));
    const replaced = { states: [`${name}=${first}`, `trash:${name}=${first}`] };
    promises.push(replaced);
    await step('replace', 204, `${name}=${second}`, () =>
      server.put(`/browse/${name}`, bytesOf(second)),
    );
    replaced.states.shift();
    await step('COPY', 201, `${name}=${second}`, () =>
      transfer(server, 'COPY', name, `in/${name}-copy`),
    );
    promises.push({ states: [`in/${name}-copy=${second}`] });
    const { headers } = await step('DELETE', 204, `trash:${name}=${second}`, () =>
      server.send('DELETE', `/browse/${name}`),
    );
    await step('restore', 200, `${name}=${second}`, () =>
      restore(server, headers['file-server-trash']),
    );
  }
}

async function checkRound(server, promises, tally) {
  for (const promise of promises.filter(({ unfinished }) => unfinished)) {
    const { url, bytes, state } = promise.unfinished;
    const offset = await offsetOf(server, url);
    assert.ok(offset >= 50, 'acknowledged bytes are kept');
    assert.equal((await patch(server, url, offset, bytes.subarray(offset))).status, 204);
    promise.states = [state];
    tally.resumed = (tally.resumed ?? 0) + 1;
  }
  const names = visible(server.root);
  const held = new Set(names.map((name) => `${name}=${labelOf(server.path(name))}`));
  for (const entry of await listTrash(server)) {
    held.add(`trash:${entry.path}=${labelOf(keptPath(server.root, entry))}`);
  }
  for (const { states } of promises)
    assert.ok(!states.length || states.some((state) => held.has(state)), `lost ${states}`);
  assert.deepEqual(
    names.filter((name) => name.includes('(')),
    [],
    'no second copy',
  );
  await until(
    () => !draftsIn(server.root).some((name) => name.includes('-draft-')),
    'drafts are swept',
  );
  for (const name of names) fs.rmSync(server.path(name));
  await until(() => slotsOnDisk(server.root).every((id) => id > idFrom(7)), 'old slots are swept');
  await server.send('DELETE', '/trash/');
}

/** A slot that has expired, with enough in it that a crash may meet its removal half-way. */
function plantExpired(root, serial) {
  const folder = join(root, TRASH, idFrom(8, serial), 'expired');
  fs.mkdirSync(folder, { recursive: true });
  for (let i = 0; i < 100; i++) fs.writeFileSync(join(folder, `${i}`), '');
}

/** Starts a server that is killed at a random step of sweeping an expired slot. */
async function crashInExpiry(t, root, random) {
  const { env } = intercept({
    before: 'unlink',
    path: /\/expired\//,
    nth: 1 + random(100),
    kill: true,
  });
  const doomed = launch(t, [SCRIPT, '--host=127.0.0.1', '-p0', ...MANAGE, root], {
    env: { ...ENV, ...env },
  });
  await doomed.exited;
  assert.equal(doomed.child.signalCode, 'SIGKILL');
}

test(`${ROUNDS} crashes lose no acknowledged file and show no partial one`, async (t) => {
  const [root, random, tally] = [makeFolder({ 'in/': '' }), seeded(SEED), {}];
  let server = await startScript(t, { root, args: ['-q', ...MANAGE] });
  for (let round = 0; round < ROUNDS; round++) {
    const promises = [];
    const workers = Promise.allSettled(
      [0, 1, 2, 3].map((id) =>
        work(server, seeded(`${SEED} ${round} ${id}`), `r${round}w${id}`, promises, tally),
      ),
    );
    await until(() => promises.length > 12, 'a first file has gone all the way');
    await sleep(random(400));
    await server.stop('SIGKILL');
    for (const { reason } of await workers)
      assert.match(reason.code, /^(ECONNRESET|ECONNREFUSED|EPIPE)$/, reason.stack);
    plantExpired(root, round);
    if (round % 10 === 0) {
      await crashInExpiry(t, root, random);
      tally.expiry = (tally.expiry ?? 0) + 1;
    }
    server = await startScript(t, { root, args: ['-q', ...MANAGE] });
    await checkRound(server, promises, tally);
  }
  t.diagnostic(`acknowledged: ${JSON.stringify(tally)}`);
  const kinds = ['form', 'PUT', 'tus', 'MOVE', 'replace', 'COPY', 'DELETE', 'restore', 'expiry'];
  for (const kind of kinds) assert.ok(tally[kind] > 0, kind);
});
