// Runs the program in this process, behind a stand-in for a process of its own.
//
// The program gets its own arguments, variables, output, signals, timers and view of `node:fs`.
// When it ends, all that could run its code again is cut off, so it stops as if it were killed.
import childProcess from 'node:child_process';
import { Console } from 'node:console';
import crypto from 'node:crypto';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import { Writable } from 'node:stream';
import { loadCompiled } from './compiled.js';
import { delayDisk } from './delay-disk.cjs';
import { setLimits } from './set-limits.cjs';

const ignore = () => {};
const never = () => new Promise(ignore);

/** What one run of the program holds, from its start to its end. */
class Lifetime {
  hasEnded = false;
  /** Each is called at the end. */
  releases = new Set();
  /** The calls on a disk that have begun, and the child processes that have not exited. */
  unfinished = new Set();

  /** Gives a function to call when this work is done. The end waits for that. */
  beginWork() {
    let finish;
    const work = new Promise((resolve) => (finish = resolve));
    this.unfinished.add(work);
    return () => finish(this.unfinished.delete(work));
  }

  async end() {
    this.hasEnded = true;
    for (const release of this.releases) release();
    await Promise.all(this.unfinished);
  }
}

function makeTimers(life) {
  const own =
    (set, clear) =>
    (action, ...rest) => {
      const timer = set((...args) => life.hasEnded || action(...args), ...rest);
      if (life.hasEnded) clear(timer);
      else life.releases.add(() => clear(timer));
      return timer;
    };
  const globals = {
    setTimeout: own(setTimeout, clearTimeout),
    setInterval: own(setInterval, clearInterval),
    setImmediate: (action, ...args) => setImmediate(() => life.hasEnded || action(...args)),
  };
  const promises = {
    setTimeout: (ms, value, { ref = true, signal } = {}) =>
      new Promise((resolve, reject) => {
        const timer = globals.setTimeout(resolve, ms, value);
        if (!ref) timer.unref();
        signal?.throwIfAborted();
        if (signal) signal.onabort = () => reject(signal.reason);
      }),
    setImmediate: (value) => new Promise((resolve) => globals.setImmediate(resolve, value)),
  };
  return { globals, promises };
}

/** A copy of a module in which `around(name, call, args)` makes each call of a function. */
function wrapFunctions(module, around) {
  const wrap = (name, original) =>
    new Proxy(original, { apply: (call, _, args) => around(name, call, args) });
  const entries = Object.entries(module).map(([name, value]) => {
    const isFunction = typeof value === 'function' && /^[a-z]/.test(name);
    return [name, isFunction ? wrap(name, value) : value];
  });
  return Object.fromEntries(entries);
}

/** After the end, a call that blocks fails, and any other is never answered. */
function makeFs(life, descriptors) {
  const callNow = (name, call, args) => {
    if (life.hasEnded) throw Object.assign(new Error('The server has ended'), { code: 'EIO' });
    const result = call(...args);
    if (name === 'openSync') descriptors.add(result);
    return result;
  };
  const callBack = (name, call, args) => {
    if (life.hasEnded) return;
    call(...args.slice(0, -1), (error, ...results) => {
      if (name === 'open' && !error) descriptors.add(results[0]);
      finish();
      if (!life.hasEnded) args.at(-1)(error, ...results);
    });
    const finish = life.beginWork();
  };
  const promise = (_name, call, args) => {
    if (life.hasEnded) return never();
    const calling = call(...args).finally(life.beginWork());
    return calling.finally(() => life.hasEnded && never());
  };

  const own = wrapFunctions(fs, (name, call, args) => {
    if (/^close(Sync)?$/.test(name) && !life.hasEnded) descriptors.delete(args[0]);
    const hasCallback = typeof args.at(-1) === 'function';
    return hasCallback ? callBack(name, call, args) : callNow(name, call, args);
  });
  return { ...own, promises: wrapFunctions(fs.promises, promise) };
}

/** They get the program's variables with `childEnv` on top, and none of Node's flags. */
function makeChildProcesses(life, ownEnv, childEnv) {
  const fork = (path, args, options) => {
    const env = { ...(options.env ?? ownEnv), ...childEnv };
    env.NODE_OPTIONS = [ownEnv.NODE_OPTIONS, childEnv?.NODE_OPTIONS].join(' ');
    const child = childProcess.fork(path, args, { execArgv: [], ...options, env });
    child.on('exit', life.beginWork());
    life.releases.add(() => {
      child.removeAllListeners('message').ref();
      child.kill('SIGKILL');
    });
    return child;
  };
  return { ...childProcess, fork };
}

/** At the end its port and its connections close, and the program is not told. */
function makeFastify(life, fastify) {
  return (options) => {
    const app = fastify(options);
    const sockets = new Set();
    const track = (socket) => sockets.add(socket.on('close', () => sockets.delete(socket)));
    app.server.on('connection', track).on('secureConnection', track);
    life.releases.add(() => {
      for (const socket of sockets) socket.removeAllListeners().on('error', ignore).destroy();
      app.server.close();
    });
    return app;
  };
}

/** `hear` gets each text. */
function makeOutput(life, hear) {
  return new Writable({
    write(bytes, _encoding, done) {
      if (!life.hasEnded) hear(String(bytes));
      done();
    },
  });
}

/** The real process, but for `fields` and for its events. */
function makeProcess(fields) {
  const own = Object.assign(new EventEmitter(), { send: undefined }, fields);
  return new Proxy(own, { get: (_, key) => (key in own ? own[key] : process[key]) });
}

/** Every login still runs scrypt, but with less work, unless the test asks for `FULL_SCRYPT`. */
const WITH_CHEAP_SCRYPT = {
  ...crypto,
  scrypt: (password, salt, length, options, done) =>
    crypto.scrypt(password, salt, length, { ...options, N: 256 }, done),
};

/** The program publishes its limits as it loads. A channel would keep an error from the caller. */
function withLimits(limits, load) {
  let failure = new Error('the server did not publish its limits');
  const onLimits = (published) => {
    try {
      setLimits(published, limits);
      failure = undefined;
    } catch (error) {
      failure = error;
    }
  };
  subscribe('file-server.limits', onLimits);
  try {
    load();
  } finally {
    unsubscribe('file-server.limits', onLimits);
  }
  if (failure) throw failure;
}

/**
 * Gives what `launch` gives for a real process, but for `child`. `stop()` ends it at once, with no
 * clean-up of its own. With a signal that it handles, `stop` waits for its exit status.
 */
export async function runInProcess(args, variables, childEnv) {
  const { path, require, run: runProgram } = await loadCompiled();
  const env = { UV_THREADPOOL_SIZE: '64', ...variables }; // As the launcher sets it.
  const life = new Lifetime();
  const descriptors = new Set();
  const run = { pid: process.pid, out: '', err: '', hasEnded: () => life.hasEnded };

  let tellExit;
  run.exited = new Promise((resolve) => (tellExit = resolve));
  const end = async (status) => {
    if (life.hasEnded) return;
    if (status !== null) ownProcess.emit('exit', status);
    await life.end();
    for (const descriptor of descriptors) fs.closeSync(descriptor);
    tellExit([status]);
  };
  run.signal = (signal) => life.hasEnded || ownProcess.emit(signal) || end(null);
  run.stop = async (signal = 'SIGKILL') => {
    run.signal(signal);
    return (await run.exited)[0];
  };

  const ownProcess = makeProcess({
    argv: [process.execPath, path, ...args],
    env,
    stdout: makeOutput(life, (text) => (run.out += text)),
    stderr: makeOutput(life, (text) => (run.err += text)),
    exit: (status = 0) => void end(status),
    kill: (pid, signal) =>
      pid === process.pid && signal !== 0 ? run.signal(signal) : process.kill(pid, signal),
  });
  const timers = makeTimers(life);
  const console = new Console(ownProcess.stdout, ownProcess.stderr);
  const modules = {
    'node:child_process': makeChildProcesses(life, env, childEnv),
    'node:crypto': env.TEST_FULL_SCRYPT ? crypto : WITH_CHEAP_SCRYPT,
    'node:fs': makeFs(life, descriptors),
    'node:os': {
      ...os,
      homedir: () => env.HOME ?? os.homedir(),
      tmpdir: () => env.TMPDIR ?? os.tmpdir(),
    },
    'node:timers/promises': timers.promises,
    fastify: makeFastify(life, require('fastify')),
  };
  if (env.TEST_DISK_DELAYS) delayDisk(modules['node:fs']);

  const globals = { process: ownProcess, console, ...timers.globals };
  try {
    withLimits(JSON.parse(env.TEST_LIMITS ?? '{}'), () => runProgram(globals, modules));
  } catch (error) {
    await end(null);
    throw error;
  }
  return run;
}
