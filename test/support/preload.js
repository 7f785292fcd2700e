// Runs a test's code inside the server, without touching its source. Each export gives an `env`.
// Functions travel as text, so they can use no variable of the test.
import { join } from 'node:path';
import { makeFolder, PROJECT } from './server.js';

/** Runs this CommonJS text before the script. */
export function withPreload(code) {
  const path = join(makeFolder({ 'preload.cjs': code }), 'preload.cjs');
  return { NODE_OPTIONS: `--require ${JSON.stringify(path)}` };
}

/**
 * Calls `setUp(server, load)` with the new fastify instance, before the script has added anything
 * to it. `load` is a `require` for the project's packages.
 */
export function withPlugin(setUp) {
  return withPreload(`
    const load = require('node:module').createRequire(${JSON.stringify(PROJECT)});
    require('node:diagnostics_channel').subscribe('fastify.initialization', ({ fastify }) => {
      (${setUp})(fastify, load);
    });`);
}

/**
 * Calls `addRoutes(server)` as the script adds its first route, so that its error handler applies.
 * A route's `config` declares its `need`, and `request.context` is the server's `Context`.
 */
export function withRoutes(addRoutes) {
  return withPlugin(`(server) => {
    let isFirst = true;
    server.addHook('onRoute', function () {
      if (!isFirst) return;
      isFirst = false;
      (${addRoutes})(this);
    });
  }`);
}

/** Gives every route this `onSend` hook, after the script's own. */
export function withLastOnSend(hook) {
  return withPlugin(`(server) => server.addHook('onRoute', (route) => {
    route.onSend = [route.onSend ?? [], ${hook}].flat();
  })`);
}
