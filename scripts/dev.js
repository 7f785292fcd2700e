// npm run dev -- OPTIONS: runs the server from src/, and starts it again after each edit.
// It joins the source as the build does, but checks no types and leaves FileServer.ts alone.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { transformSync } from 'esbuild';
import { buildScript } from './build/script.js';
import { listFiles, makeScratchFolder, PROJECT } from './project.js';

const program = join(makeScratchFolder(), 'file-server.js');
let server;

function startServer() {
  try {
    fs.writeFileSync(program, transformSync(buildScript(), { loader: 'ts' }).code);
  } catch (error) {
    console.error(`${error.message}\nWaiting for the next edit.`);
    return;
  }
  server = spawn(process.execPath, [program, ...process.argv.slice(2)], {
    cwd: process.env.INIT_CWD, // Where npm was called, so that a relative path means what was typed.
    stdio: 'inherit',
    env: { UV_THREADPOOL_SIZE: '64', ...process.env }, // As the launcher sets it.
  });
}

async function stopServer() {
  if (server?.exitCode !== null || server.signalCode) return;
  server.kill();
  await once(server, 'exit');
}

/** It differs after any edit. Unlike `fs.watch`, that holds for every editor and every disk. */
function describeSource() {
  const timeOf = (path) => fs.statSync(join(PROJECT, path), { throwIfNoEntry: false })?.ctimeMs;
  return String(listFiles('src').map((path) => [path, timeOf(path)]));
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => stopServer().then(() => process.exit()));
}

while (true) {
  const source = describeSource();
  startServer();
  while (describeSource() === source) await sleep(200);
  console.log('src/ has changed: restarting');
  await stopServer();
}
