// A disk that is slow, hangs or fails on demand. A test of it needs 'a slow disk'.
//
// Never touch the mounted folder from the test itself, which would hang too. Ask the server, or
// look in `behind`.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { unmount } from './disks.js';
import { MANAGE, MiB, makeFolder, PROJECT, startScript, until } from './server.js';
import { shell } from './system.js';

const SOURCE = join(PROJECT, 'test/support/slow-disk.c');
const NOWHERE = -1;

const running = new Set();

// This comes before the temporary folders are removed, which must not reach into a disk.
process.prependListener('exit', () => {
  for (const disk of running) disk.tearDown();
});

/** The program's path. It is compiled once for each version of its source. */
function compile() {
  const version = createHash('sha256').update(fs.readFileSync(SOURCE)).digest('hex').slice(0, 12);
  const program = join(PROJECT, `node_modules/.cache/slow-disk-${version}`);
  if (fs.existsSync(program)) return program;

  // Another test file may be compiling it too.
  const draft = `${program}-${process.pid}`;
  const libfuse = shell('pkg-config', ['--cflags', '--libs', 'fuse3']).trim().split(/\s+/);
  fs.mkdirSync(dirname(program), { recursive: true });
  shell('cc', ['-O2', '-pthread', '-o', draft, SOURCE, ...libfuse]);
  fs.renameSync(draft, program);
  return program;
}

class SlowDisk {
  /** The ordinary folder that holds the disk's files. */
  behind;
  /** The folders that it is mounted on, the last to be mounted first. */
  mountPoints = [];
  #daemon;
  #exited;
  #answers;

  constructor(behind, at, cacheSeconds) {
    // Each call that hangs takes a thread. libfuse 3.14 complains of its own default for idle ones.
    const threads = 'max_threads=1000,max_idle_threads=1000';
    const options = `${threads},entry_timeout=${cacheSeconds},attr_timeout=${cacheSeconds}`;
    this.behind = behind;
    this.#daemon = spawn(compile(), ['-f', '-o', options, at], {
      cwd: behind,
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    this.#daemon.stdin.on('error', () => {}); // `set` reports that it has ended.
    this.#exited = once(this.#daemon, 'exit');
    this.#answers = createInterface(this.#daemon.stdout)[Symbol.asyncIterator]();
  }

  /** Changes one of the settings in slow-disk.c, and gives the counts of calls. */
  async set(name, value) {
    this.#daemon.stdin.write(`${name} ${value}\n`);
    const answer = await this.#answers.next();
    if (answer.done) throw new Error('the slow disk has ended');
    const [soFar, waiting] = answer.value.split(' ').map(Number);
    return { soFar, waiting };
  }

  async countCalls() {
    return (await this.set('nothing', 0)).soFar;
  }

  /** How many calls hang now. */
  async countWaiting() {
    return (await this.set('nothing', 0)).waiting;
  }

  untilStuck() {
    return until(() => this.countWaiting(), 'a call is stuck in the disk');
  }

  /** Each call takes this long. Calls that come together wait together. */
  delay(ms) {
    return this.set('delay-ms', ms);
  }

  /** Every call waits for `release`. */
  hang() {
    return this.set('hangs-all', 1);
  }

  /** Only the reads and writes that reach past this offset in their file wait for `release`. */
  hangPast(offset) {
    return this.set('hangs-past', offset);
  }

  /** Only flushes wait for `release`. */
  hangFlushes() {
    return this.set('hangs-flushes', 1);
  }

  async release() {
    await this.set('hangs-all', 0);
    await this.set('hangs-past', NOWHERE);
    await this.set('hangs-flushes', 0);
  }

  /** Hangs for a time. A call that follows this one at once may still get through. */
  async pause(ms) {
    await this.hang();
    await sleep(ms);
    await this.release();
  }

  /** Reads that reach past this offset in their file fail with EIO, until `repair`. */
  failReads({ past = 0 } = {}) {
    return this.set('fails-past', past);
  }

  repair() {
    return this.set('fails-past', NOWHERE);
  }

  /** Lets the calls that hang finish first, and unmounts while the disk still answers. */
  async end() {
    try {
      await this.release();
      await this.delay(0);
      this.#unmountAll();
    } finally {
      this.tearDown();
      await this.#exited;
    }
  }

  /** With the daemon gone, every call fails at once, so this cannot hang. */
  tearDown() {
    running.delete(this);
    this.#daemon.kill('SIGKILL');
    this.#unmountAll();
  }

  #unmountAll() {
    while (this.mountPoints.length) unmount(this.mountPoints.shift());
  }
}

/**
 * Mounts a disk with `files` on the folder `at`, until the test ends. Mount it before a server
 * starts: it is then released before the server is stopped.
 *
 * The kernel remembers names and their attributes for `cacheSeconds`. With none, every call on the
 * disk is a call.
 */
export async function mountSlowDisk(t, { at, files, cacheSeconds = 0 }) {
  const disk = new SlowDisk(makeFolder(files), at, cacheSeconds);
  running.add(disk);
  t.after(() => disk.end());
  await disk.countCalls();
  disk.mountPoints.unshift(at);
  return disk;
}

/**
 * Mounts ext4 with `files` on `at`, from a loop device whose image lies on a slow disk, and gives
 * that disk. Nothing of the files is in a cache yet. A test of it also needs 'ext4'.
 */
export async function mountExt4OnSlowDevice(t, { at, files, size = 256 * MiB }) {
  const home = makeFolder();
  const disk = await mountSlowDisk(t, { at: home, files: { image: '' } });

  // Otherwise the kernel would go on preparing the file system in the background.
  const eagerly = ['-E', 'lazy_itable_init=0,lazy_journal_init=0'];
  const image = join(disk.behind, 'image');
  fs.truncateSync(image, size);
  shell('mkfs.ext4', ['-q', '-b', '4096', ...eagerly, '-d', makeFolder(files), image]);

  await disk.set('bypasses-cache', 1);
  shell('mount', ['-t', 'ext4', '-o', 'loop', join(home, 'image'), at]);
  disk.mountPoints.unshift(at);
  return disk;
}

/**
 * Starts a server whose folder holds `files`, and has a disk with `slowFiles` mounted at `slow/`.
 * `mount` is one of the two functions above, and the other options are for `start`.
 */
export async function startWithSlowDisk(t, options = {}) {
  const { files, slowFiles, mount = mountSlowDisk, ...rest } = options;
  const root = makeFolder({ ...files, 'slow/': '' });
  const disk = await mount(t, { at: join(root, 'slow'), files: slowFiles });
  return { disk, server: await startScript(t, { root, args: MANAGE, ...rest }) };
}
