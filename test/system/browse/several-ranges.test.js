// Several ranges in one request, as zsync asks for them.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { needs } from '../../support/needs.js';
import { MiB, makeFolder, startScript } from '../../support/server.js';
import { shell } from '../../support/system.js';

const BIG = randomBytes(8 * MiB);
const files = { 'big.bin': BIG };
const server = await startScript({ after }, { files, args: ['-q'] });

for (const changes of [3, 500]) {
  test(`zsync fetches only the ${changes} places that differ`, needs('zsync'), () => {
    const old = Buffer.from(BIG);
    for (let i = 0; i < changes; i++) old[Math.floor((i * BIG.length) / changes) + 100] ^= 1;
    const cwd = makeFolder({ old });
    shell('zsyncmake', ['-u', 'big.bin', 'big.bin'], { cwd: server.root });

    const url = `${server.url}/browse/big.bin.zsync`;
    const report = shell('env', ['-u', 'http_proxy', 'zsync', '-i', 'old', url], { cwd });
    assert.ok(fs.readFileSync(join(cwd, 'big.bin')).equals(BIG));
    assert.ok(Number(/fetched (\d+)/.exec(report)[1]) < changes * 5000, report);
  });
}
