// npm run bench [-- PATTERN]: prints the rows whose name matches. docs/speed.md has the method
// and the main figures. The other rows are explained where they are defined.
import { cpus } from 'node:os';
import { shell, which } from '../support/system.js';
import { withCleanUp } from './clean-up.js';
import { crowdRows } from './crowds.js';
import { downloadRows } from './downloads.js';
import { growthRows } from './growth.js';
import { idleTabRows } from './idle-tabs.js';
import { listingRows } from './listings.js';
import { loadRows } from './load.js';
import { pageRows } from './page.js';
import { pictureRows } from './pictures.js';
import { rightsRows } from './rights.js';
import { roomRows } from './room.js';
import { slowDiskRows } from './slow-disk.js';
import { trashRows } from './trash.js';
import { uploadRows } from './uploads.js';

/** A row is a name and a function that sets up what it needs, measures, and gives the figures. */
const ROWS = [
  ...downloadRows,
  ...uploadRows,
  ...pageRows,
  ...listingRows,
  ...idleTabRows,
  ...loadRows,
  ...crowdRows,
  ...trashRows,
  ...growthRows,
  ...rightsRows,
  ...roomRows,
  ...pictureRows,
  ...slowDiskRows,
];

const PACKAGES = 'caddy chromium curl ffmpeg libheif-examples libvips-tools nginx-light rclone wrk';
const PROGRAMS = ['caddy', 'chromium', 'curl', 'nginx', 'rclone', 'taskset', 'wrk'];

function fail(message) {
  console.error(message);
  process.exit(1);
}

const pattern = new RegExp(process.argv[2] ?? '', 'i');
const chosen = ROWS.filter(([name]) => pattern.test(name));
if (!chosen.length) fail(`No row matches. The rows are:\n${ROWS.map(([name]) => name).join('\n')}`);
if (cpus().length < 2 || !PROGRAMS.every(which)) {
  fail(`The benchmark needs two cores and: apt-get install ${PACKAGES}`);
}

// This process is a client too, and the other clients inherit its core.
shell('taskset', ['--all-tasks', '--cpu-list', '--pid', '1', String(process.pid)]);

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}\n`);
console.log('| Work | Median (range) | Target | Met | Medians |\n| --- | --- | --- | --- | --- |');
for (const [name, measure] of chosen) {
  try {
    const { figure, target = '', met, detail = '' } = await withCleanUp(measure);
    const verdict = target && (met ? 'yes' : '**no**');
    console.log(`| ${name} | ${figure} | ${target} | ${verdict} | ${detail} |`);
  } catch (error) {
    console.log(`| ${name} | **failed** | | | |`);
    console.error(error);
    process.exitCode = 1;
  }
}
