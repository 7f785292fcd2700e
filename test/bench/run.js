// npm run bench [-- PATTERN]: prints the rows whose name matches. docs/speed.md has the method.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { MiB, makeFolder } from '../support/server.js';
import { shell, which } from '../support/system.js';
import { loadRows } from './load.js';
import { speedRows } from './speed.js';

const missing = ['nginx', 'caddy', 'wrk', 'curl', 'taskset'].filter((name) => !which(name));
if (missing.length || availableParallelism() < 2) {
  console.error('The benchmark needs two cores and: apt-get install nginx-light caddy wrk curl');
  process.exit(1);
}

const root = makeFolder({ small: randomBytes(4096), 'large/': '', '10000/': '', '100000/': '' });
const block = randomBytes(64 * MiB);
for (let i = 0; i < 16; i++) fs.appendFileSync(join(root, 'large/file'), block);
for (const count of [10_000, 100_000]) {
  for (let i = 0; i < count; i++) fs.writeFileSync(join(root, `${count}/IMG_${i}.jpg`), '');
}
shell('sync', []);

const cleanUps = [];
const t = { after: (action) => cleanUps.push(action) };
const pattern = new RegExp(process.argv[2] ?? '', 'i');
console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}\n`);
console.log('| Work | Median (range) | Target | Met | Medians |\n| --- | --- | --- | --- | --- |');
try {
  for (const [name, measure] of [...(await speedRows(t, root)), ...(await loadRows(t, root))]) {
    if (!pattern.test(name)) continue;
    const { figure, target, met, detail = '' } = await measure();
    console.log(`| ${name} | ${figure} | ${target} | ${met ? 'yes' : '**no**'} | ${detail} |`);
  }
} finally {
  for (const cleanUp of cleanUps) await cleanUp();
}
