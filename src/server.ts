// Puts the fastify app together: its plugins, its hooks and its routes.

import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import * as zlib from 'node:zlib';
import type { FastifyInstance } from 'fastify';
import { LIMITS } from './base/limits.ts';
import { warn } from './base/output.ts';
import type { Settings } from './base/settings.ts';
import { MediaTypes } from './features/browse/media-types.ts';
import { Pictures } from './features/pictures/pictures.ts';
import { TusWriters } from './features/tus/uploading.ts';
import { receiveForm } from './features/upload.ts';
import { Accounts, resolveAccounts } from './http/accounts.ts';
import { admit } from './http/admission.ts';
import { Context, type Handler } from './http/context.ts';
import { chooseCorsOptions } from './http/cors.ts';
import { refuseUnrouted, sendError } from './http/errors.ts';
import { Repeats } from './http/repeats.ts';
import { RequestLog } from './http/request-log.ts';
import { badPath, parseTarget } from './http/target.ts';
import { loadTls, type Tls } from './http/tls.ts';
import { Renderer } from './pages/renderer.ts';
import { ROUTES } from './routes.ts';
import { resolveRules } from './store/rules.ts';
import { Store } from './store/store.ts';

const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN } = zlib.constants;

/**
 * To add a fastify plugin, register it here, and add it to the dependencies in package.json: in a
 * lone copy of the script, to `packages` at its top. Its hooks see every request and answer.
 * A route that it adds is refused unless its `config` has a `need`.
 */
async function registerPlugins(server: FastifyInstance): Promise<void> {
  // It streams the picture cache. The handler sets the headers, which describe the original.
  await server.register(import('@fastify/static'), {
    serve: false,
    acceptRanges: false,
    cacheControl: false,
    contentType: false,
    etag: false,
    lastModified: false,
  });
  await server.register(import('@fastify/cookie'));
  // Only `Context` compresses, so that a download keeps its length and its ranges.
  await server.register(import('@fastify/compress'), {
    global: false,
    zlibOptions: { level: 9 },
    // With its usual window of 4 MiB, Brotli takes several times that for each answer.
    brotliOptions: { params: { [BROTLI_PARAM_QUALITY]: 4, [BROTLI_PARAM_LGWIN]: 17 } },
  });
  if (server.settings.cors.length) {
    await server.register(import('@fastify/cors'), { delegator: chooseCorsOptions });
  }
}

export async function createServer(settings: Settings): Promise<FastifyInstance> {
  const tls = await loadTls(settings);
  const server = await createFastify(settings, tls);
  const store = await Store.open(settings);
  const accountSet = await resolveAccounts(store.shared, settings);
  const rules = await resolveRules(store.shared, settings);
  for (const warning of [...accountSet.warnings, ...rules.warnings]) warn(`warning: ${warning}`);
  store.setRules(rules);
  server.decorate('settings', settings);
  server.decorate('tls', tls);
  server.decorate('store', store);
  server.decorate('accounts', await Accounts.open(store, accountSet));
  server.decorate('renderer', new Renderer());
  server.decorate('requestLog', settings.quiet ? undefined : new RequestLog(settings.logJson));
  server.decorate('mediaTypes', await MediaTypes.load());
  server.decorate('pictures', new Pictures(store.root));
  server.decorate('tusWriters', new TusWriters());
  server.decorate('repeats', new Repeats());
  server.decorateRequest('context', undefined);

  server.addHook('onRequest', (request, reply, done) => {
    Context.of(request, reply);
    done();
  });
  server.addHook('onClose', () => server.accounts.cancelWrongRemovals());
  // Before the plugins, since a route keeps the error handler that was set when it was added.
  server.setErrorHandler((error, request, reply) => sendError(Context.of(request, reply), error));
  await registerPlugins(server);
  server.addHook('onRequest', (request, reply, done) => admit(Context.of(request, reply), done));
  server.addHook('preHandler', (request, reply) => startInStep(Context.of(request, reply)));
  server.setNotFoundHandler((request, reply) => refuseUnrouted(Context.of(request, reply)));

  await addRoutes(server);
  await server.ready();
  return server;
}

let nextStart: Promise<void> | undefined;

/**
 * Requests that arrive together start together, and so go through the same code in step. That keeps
 * it in the processor's caches, and serves small files a quarter faster.
 */
function startInStep({ logNotes }: Context): Promise<void> {
  nextStart ??= yieldToEventLoop().then(() => {
    nextStart = undefined;
  });
  logNotes?.note({ work: nextStart });
  return nextStart;
}

/** Fastify takes the result. A stop and the log wait for the work, even if its client has left. */
function runHandler(context: Context, handler: Handler): unknown {
  const work = context.server.repeats.run(context, handler);
  if (work instanceof Promise) {
    context.store.workload.track(work);
    context.logNotes?.note({ work });
  }
  return work;
}

async function createFastify(settings: Settings, tls: Tls | undefined): Promise<FastifyInstance> {
  // Loaded here, so that --help and --version need not wait for it.
  const { default: fastify } = await import('fastify');
  const limits = { maxHeaderSize: LIMITS.headerBytes };
  const server = fastify({
    ...(tls
      ? ({ https: { ...limits, cert: tls.cert, key: tls.key } } as object)
      : { http: limits }),
    // Only the nearest proxy is believed: what it passes on, a client may have made up.
    trustProxy: settings.trustProxy && ((_address: string, hop: number) => hop === 0),
    connectionTimeout: LIMITS.idleTimeoutMs,
    exposeHeadRoutes: false,
    rewriteUrl: (request) => parseTarget(settings.prefix, request.url ?? '/').routedUrl,
    frameworkErrors: (_error, request, reply) => sendError(Context.of(request, reply), badPath()),
  });

  // Node would send "100 Continue" unasked. `Context.openBody` does it, after the checks.
  server.server.on('checkContinue', server.routing);

  // Handlers read their own bodies, so fastify must neither parse one nor judge its type.
  server.removeAllContentTypeParsers();
  server.addContentTypeParser('*', (_request, _body, done) => done(null));
  for (const method of new Set(ROUTES.flatMap(([methods]) => methods.split(' ')))) {
    server.addHttpMethod(method, { hasBody: method === 'POST', overrideExisting: true });
  }
  return server;
}

async function addRoutes(server: FastifyInstance): Promise<void> {
  const { prefix } = server.settings;
  for (const [methods, path, need, handler] of ROUTES) {
    const withoutEnding = prefix + path.replace(/\/\*?$/, '');
    const urls = new Set([prefix + path, withoutEnding || '/']);
    const routeDepth = path.split('/').filter((name) => name && name !== '*').length;

    await server.register(async (scope) => {
      // In this route's own scope, since its hooks would slow down every other route.
      if (handler === receiveForm) await scope.register(import('@fastify/multipart'));
      for (const url of urls) {
        scope.route({
          method: methods.split(' '),
          url,
          config: { need, routeDepth },
          handler: (request, reply) => runHandler(Context.of(request, reply), handler),
        });
      }
    });
  }
}
