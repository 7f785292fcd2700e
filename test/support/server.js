// Starts the server on a temporary folder and talks to it over loopback.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { runInProcess } from './in-process.js';
import { TIER } from './tier.js';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
export const SCRIPT = join(PROJECT, 'FileServer.ts');
/** Only the system tier asks the registry. Links must not pass for the launcher's real install. */
const HAS_LINKED_PACKAGES = TIER !== 'system';
export const CACHE = join(PROJECT, 'node_modules/.cache', HAS_LINKED_PACKAGES ? 'linked' : '');
export const ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([k]) => !k.startsWith('FILE_SERVER_'))),
  PATH: `${dirname(process.execPath)}:${process.env.PATH}:/usr/sbin:/sbin`,
  XDG_CACHE_HOME: CACHE,
  XDG_STATE_HOME: join(CACHE, 'state'),
};
export const MANAGE = ['--allow', 'read,upload,manage'];
export const MiB = 1024 * 1024;
export const login = (pair) => ({ authorization: `Basic ${Buffer.from(pair).toString('base64')}` });

const children = new Set();
const folders = [];
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  for (const folder of folders) fs.rmSync(folder, { recursive: true, force: true });
});

/** A temporary folder with these files. A name that ends in a slash is a folder. */
export function makeFolder(files = {}) {
  const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'file-server-test-')));
  folders.push(root);
  fillFolder(root, files);
  return root;
}

/** Adds `files`, as for `makeFolder`, to a folder that exists. */
export function fillFolder(root, files) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(root, name);
    fs.mkdirSync(name.endsWith('/') ? path : dirname(path), { recursive: true });
    if (typeof content.link === 'string') fs.symlinkSync(content.link, path);
    else if (!name.endsWith('/')) fs.writeFileSync(path, content);
  }
}

/** The variables with which `npm install` asks no registry, and links the project's own packages. */
function withLinkingNpm() {
  const bin = makeFolder();
  const npm = '#!/bin/sh\nmkdir node_modules && ln -s "$PACKAGES"/* "$PACKAGES/.bin" node_modules/';
  fs.writeFileSync(join(bin, 'npm'), npm, { mode: 0o755 });
  return { PATH: `${bin}:${ENV.PATH}`, PACKAGES: join(PROJECT, 'node_modules') };
}

let isCacheFilled = false;

/** Makes the launcher's first run, so that no test pays for that or sees its notice. */
export function fillLaunchersCache() {
  assert.ok(TIER !== 'quick', 'a test that runs the built script belongs in test/process/');
  if (isCacheFilled) return;
  const env = { ...ENV, ...(HAS_LINKED_PACKAGES && withLinkingNpm()) };
  const { status, stderr } = spawnSync(SCRIPT, ['--version'], { env, timeout: 600_000 });
  assert.equal(status, 0, `FileServer.ts does not start: ${stderr}`);
  isCacheFilled = true;
}

/**
 * `ENV` with `env` on top. `limits` replace values of the script's `LIMITS`.
 * With TEST_DISK_DELAYS set, the calls on the disk are delayed.
 */
function environment(env, limits) {
  const merged = { ...ENV, ...env };
  const preload = (name) => {
    const path = JSON.stringify(join(PROJECT, 'test/support', name));
    merged.NODE_OPTIONS = `${merged.NODE_OPTIONS ?? ''} --require ${path}`;
  };
  const isDelayed = Boolean(merged.TEST_DISK_DELAYS);
  if (isDelayed) preload('delay-disk.cjs');
  if (limits || isDelayed) {
    preload('set-limits.cjs');
    // Only a call that goes through the thread pool can be delayed.
    merged.TEST_LIMITS = JSON.stringify({ ...(isDelayed && { inlineCallMs: 0 }), ...limits });
  }
  return merged;
}

/** Runs the script to its end. `limits` is as for `start`, and the rest as for `spawnSync`. */
export function runScript(args, { script = SCRIPT, env, limits, ...options } = {}) {
  fillLaunchersCache();
  const settings = { encoding: 'utf8', timeout: 180_000, env: environment(env, limits) };
  return spawnSync(script, args, { ...settings, ...options });
}

/** A child process that ends with the test. */
export function launch(t, [command, ...args], options) {
  const child = spawn(command, args, { env: ENV, ...options });
  children.add(child);
  const run = { child, pid: child.pid, out: '', err: '', exited: once(child, 'close') };
  run.hasEnded = () => child.exitCode !== null || child.signalCode !== null;
  run.signal = (signal) => child.kill(signal);
  child.stdout.on('data', (data) => (run.out += data));
  child.stderr.on('data', (data) => (run.err += data));
  run.stop = async (signal = 'SIGKILL') => {
    child.kill(signal);
    const [status] = await run.exited;
    children.delete(child);
    return status;
  };
  t.after(() => run.stop(options?.killSignal));
  return run;
}

/** Waits for a launched program to end by itself, even if its output is unread. */
export async function statusAtExit({ child }) {
  await until(() => child.exitCode !== null || child.signalCode, 'it exits');
  return child.exitCode;
}

/**
 * Starts the server from src/, in this process and on a real port. It ends with the test.
 *
 *   files, root  what a new folder holds, as for `makeFolder`, or a folder that exists
 *   args, port   `bare` leaves out the folder, the host and the port
 *   limits       values that replace those of `LIMITS`, such as `{ pageRows: 2 }`
 *   env          variables that the program itself reads
 *   childEnv     more of them for its child processes, which can also be given a preload
 *
 * It cannot answer while the test blocks, as in `spawnSync`.
 */
export async function start(t, options = {}) {
  const { wrap, script, cwd, killSignal, env } = options;
  const needsProcess = wrap ?? script ?? cwd ?? killSignal ?? env?.NODE_OPTIONS;
  assert.ok(!needsProcess, 'these options need a process of its own: use startScript');
  const { root, args } = prepare(options);
  const server = await runInProcess(args, environment(env, options.limits), options.childEnv);
  t.after(() => server.stop());
  return untilServing(server, root);
}

/** Runs src/ in this process until it exits, as it does when it refuses its arguments. */
export async function runToEnd(args, { env } = {}) {
  const run = await runInProcess(args, environment(env));
  await until(run.hasEnded, 'it exits').finally(run.stop);
  return { status: (await run.exited)[0], stdout: run.out, stderr: run.err };
}

/**
 * Starts the built script in a process of its own, for a test that is about the process.
 * It takes the options of `start`, any `env`, a `cwd`, another `script`, a command to `wrap` it in,
 * and the `killSignal` that ends it. The result also has the `child`.
 */
export async function startScript(t, options = {}) {
  const { script = SCRIPT, wrap = [], cwd, killSignal } = options;
  const { root, args } = prepare(options);
  fillLaunchersCache();
  // A server asks nobody for a certificate, and Node is slow to load them.
  const env = environment({ NODE_EXTRA_CA_CERTS: undefined, ...options.env }, options.limits);
  return untilServing(launch(t, [...wrap, script, ...args], { cwd, env, killSignal }), root);
}

function prepare({ files, root = makeFolder(files), args = [], port = 0, bare }) {
  const basics = bare ? [] : ['--host', '127.0.0.1', '--port', String(port), root];
  return { root, args: [...basics, ...args] };
}

/** Waits for a server's address, and adds the ways to talk to it. */
async function untilServing(server, root) {
  const address = () => /^https?:\/\/\S+(?=\/\n)/m.exec(server.out)?.[0];
  await until(() => address() || server.hasEnded(), 'the server starts', 180_000);
  assert.ok(address(), `the server did not start: ${server.err}`);
  const url = address().replace('localhost', '127.0.0.1');
  return Object.assign(server, {
    root,
    url,
    port: Number(new URL(url).port),
    path: (name) => join(root, name),
    read: (name) => fs.readFileSync(join(root, name), 'utf8'),
    send: (method, path, headers, body) => send(url, method, path, headers, body),
    get: (path, headers) => send(url, 'GET', path, headers),
    put: (path, body, headers) => send(url, 'PUT', path, headers, body),
    upload: (parts, path = '/upload', headers = {}) =>
      send(url, 'POST', path, { ...FORM, ...headers }, formBody(parts)),
  });
}

/** Sends the path exactly as given, where `fetch` would tidy it. */
export function send(url, method, path, headers = {}, body = undefined) {
  const { protocol, hostname, port } = new URL(url);
  const host = hostname.replace(/[[\]]/g, '');
  const sized = body !== undefined && !headers['transfer-encoding'];
  const length = sized ? { 'content-length': Buffer.byteLength(body) } : {};
  const options = { host, port, method, path, headers: { ...length, ...headers } };
  return new Promise((resolve, reject) => {
    const client = protocol === 'https:' ? https : http;
    const request = client.request({ ...options, rejectUnauthorized: false, timeout: 60_000 });
    request.on('timeout', () => request.destroy(new Error(`no answer to ${method} ${path}`)));
    request.on('error', reject).on('response', (response) => {
      response.toArray().then((chunks) => {
        const [bytes, { statusCode: status, headers }] = [Buffer.concat(chunks), response];
        const text = bytes.toString();
        resolve({ status, headers, bytes, text, json: () => JSON.parse(text) });
      }, reject);
    });
    request.end(body);
  });
}

/** Sends the head of a request and some bytes, and leaves the socket to the caller. */
export async function begin(server, method, path, headers, bytes = '') {
  const socket = net.connect(server.port, '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  const fields = Object.entries({ host: 'localhost', ...headers }).map(
    ([k, v]) => `${k}: ${v}\r\n`,
  );
  socket.write(`${method} ${path} HTTP/1.1\r\n${fields.join('')}\r\n`);
  socket.write(bytes);
  socket.heard = '';
  socket.hear = async (pattern) => {
    if (!socket.listenerCount('data'))
      socket.on('data', (d) => (socket.heard += d.toString('latin1')));
    await until(() => pattern.test(socket.heard), `an answer like ${pattern}`);
    return socket.heard;
  };
  return socket;
}

export const FORM = { 'content-type': 'multipart/form-data; boundary=boundary' };

/** Parts are `[filename, content, field]`; names are escaped as browsers do. */
export function formBody(parts) {
  const chunks = parts.flatMap(([name, content, field = 'file']) => {
    const file = name === undefined ? '' : `; filename="${name.replace(/["\r\n]/g, encodeURI)}"`;
    const head = `--boundary\r\nContent-Disposition: form-data; name="${field}"${file}\r\n\r\n`;
    return [head, content, '\r\n'];
  });
  return Buffer.concat([...chunks, '--boundary--\r\n'].map((chunk) => Buffer.from(chunk)));
}

export async function until(condition, what, ms = 20_000) {
  for (const end = Date.now() + ms; Date.now() < end; await sleep(10)) {
    const result = await condition();
    if (result) return result;
  }
  assert.fail(`timed out waiting until ${what}`);
}

export async function freePort() {
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Waits until a launched program accepts connections, and throws its complaint if it ends. */
export function untilListening(run, port) {
  return until(() => {
    if (run.child.exitCode !== null) throw new Error(run.err);
    return new Promise((resolve) => {
      const probe = net.connect(port, '127.0.0.1', () => resolve(probe.destroy()));
      probe.on('error', () => resolve(false));
    });
  }, `port ${port} is open`);
}

/** A running server may remove an entry between two looks at it. */
function unlessGone(look, fallback) {
  try {
    return look();
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    return fallback;
  }
}

/** Every path below `root`. A folder's ends in a slash, and comes before what it holds. */
function listTree(root, below = '') {
  return fs.readdirSync(join(root, below), { withFileTypes: true }).flatMap((entry) => {
    if (!entry.isDirectory()) return [below + entry.name];
    const folder = `${below}${entry.name}/`;
    return unlessGone(() => [folder, ...listTree(root, folder)], []);
  });
}

const isState = (name) => /(^|\/)\.file-server/.test(name);
const isFolder = (name) => name.endsWith('/');

/** What users see, sorted: each file, and as `name/` each folder that no other entry implies. */
export function visible(root) {
  const names = listTree(root).filter((name) => !isState(name));
  const isImplied = (name, index) => isFolder(name) && names[index + 1]?.startsWith(name);
  return names.filter((name, index) => !isImplied(name, index)).sort();
}

/** The files that the server keeps for itself. What the trash holds is not left over. */
export const leftovers = (root) =>
  listTree(root).filter(
    (name) => isState(name) && !isFolder(name) && !/\.file-server(-trash|\/trashes)\//.test(name),
  );
export const draftsIn = (root) => leftovers(root).filter((name) => /-(draft|resume)-/.test(name));
export const draftSize = (root) =>
  draftsIn(root).reduce(
    (sum, name) => sum + unlessGone(() => fs.statSync(join(root, name)).size, 0),
    0,
  );
