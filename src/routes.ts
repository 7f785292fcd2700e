// The route table: each method and path, the right that it needs, and its handler.

import { sendAsset } from './features/assets.ts';
import { browse } from './features/browse/browse.ts';
import { checkHealth } from './features/health.ts';
import { showHome } from './features/home.ts';
import { serveTakingBack } from './features/receipts.ts';
import {
  sendQrCode,
  serveNewShareLink,
  serveWithdrawal,
  showShareLinks,
} from './features/share-links.ts';
import { returnFromLogin, showSignIn, signIn, signOut } from './features/sign-in.ts';
import { servePurge, serveRestore, showTrash } from './features/trash.ts';
import { describeTus, serveTus } from './features/tus/tus.ts';
import { receiveForm, receivePut } from './features/upload.ts';
import { serveLock, serveUnlock } from './features/webdav/locking.ts';
import { describeDav, serveDelete, serveMkcol, serveMoveOrCopy } from './features/webdav/manage.ts';
import { findProperties, findRootProperties } from './features/webdav/propfind.ts';
import { patchProperties } from './features/webdav/proppatch.ts';
import { sendSelection } from './features/zip/zip.ts';
import type { Handler, Need } from './http/context.ts';

/**
 * To add a route, add a line. Its handler gets a `Context`, finds the entry that the URL names with
 * `await context.gate.resolveExisting(context.names)`, and returns `context.send(...)`, or throws
 * a `Refusal`. The gate refuses a path on which the sender lacks the route's right.
 * A path that ends in `/*` also matches without that suffix. `/dav/*` is routed as `/browse/*`,
 * and every route is also below a share link's `/s/TOKEN`.
 */
export const ROUTES: readonly [methods: string, path: string, need: Need, handler: Handler][] = [
  ['GET HEAD', '/', 'any', showHome],
  ['GET HEAD', '/healthz', 'none', checkHealth],
  ['GET HEAD', '/assets/*', 'none', sendAsset],
  ['GET', '/login', 'login', returnFromLogin],
  ['GET HEAD', '/signin', 'none', showSignIn],
  ['POST', '/signin', 'none', signIn],
  ['POST', '/signout', 'none', signOut],
  ['POST', '/upload/*', 'upload', receiveForm],
  ['GET HEAD', '/browse/*', 'read', browse],
  ['PUT', '/browse/*', 'upload', receivePut],
  ['DELETE POST', '/receipts/*', 'upload', serveTakingBack],
  ['GET POST', '/zip/*', 'read', sendSelection],
  ['GET HEAD', '/trash/', 'manage', showTrash],
  ['POST', '/trash/*', 'manage', serveRestore],
  ['DELETE', '/trash/*', 'manage', servePurge],
  ['GET HEAD', '/links/', 'manage', showShareLinks],
  ['POST', '/links/', 'manage', serveNewShareLink],
  ['DELETE', '/links/*', 'manage', serveWithdrawal],
  ['POST', '/qr', 'any', sendQrCode],
  ['OPTIONS', '/tus/*', 'none', describeTus],
  ['POST HEAD PATCH DELETE', '/tus/*', 'upload', serveTus],
  ['OPTIONS', '/', 'none', describeDav],
  ['PROPFIND', '/', 'any', findRootProperties],
  ['OPTIONS', '/browse/*', 'none', describeDav],
  ['PROPFIND', '/browse/*', 'read', findProperties],
  ['MKCOL', '/browse/*', 'upload', serveMkcol],
  ['PROPPATCH', '/browse/*', 'manage', patchProperties],
  ['DELETE', '/browse/*', 'manage', serveDelete],
  ['MOVE COPY', '/browse/*', 'manage', serveMoveOrCopy],
  ['LOCK', '/browse/*', 'manage', serveLock],
  ['UNLOCK', '/browse/*', 'manage', serveUnlock],
];
