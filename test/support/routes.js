// The routes that a server really has.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { start } from './server.js';

/** The server's routes, without the duplicates that match a path without its last `/` or `/*`. */
export async function listRoutes(t) {
  const routes = new Set();
  const watch = ({ fastify }) =>
    fastify.addHook('onRoute', ({ method, url }) => {
      for (const one of [method].flat()) routes.add(`${one} ${url}`);
    });
  subscribe('fastify.initialization', watch);
  await start(t).finally(() => unsubscribe('fastify.initialization', watch));
  return [...routes].filter((route) => !routes.has(`${route}/`) && !routes.has(`${route}/*`));
}
