// Looking at a server's TLS from outside.
import { once } from 'node:events';
import { join } from 'node:path';
import tls from 'node:tls';
import { start } from './server.js';

/** Close it before the test ends: a server that is killed with bytes unread resets the socket. */
export async function connectByTls({ port }) {
  const socket = tls.connect({ host: '127.0.0.1', port, rejectUnauthorized: false });
  await once(socket, 'secureConnect');
  return socket;
}

/** The certificate that a new connection gets. */
export async function fetchCertificate(server) {
  const socket = await connectByTls(server);
  const certificate = socket.getPeerX509Certificate();
  socket.destroy();
  return certificate;
}

export const DAY = 24 * 3600 * 1000;
export const storedIn = (state) => join(state, 'file-server/self-signed.pem');

export async function startHttps(t, state, args = [], env = {}, startServer = start) {
  const options = { args: ['--https', ...args], env: { XDG_STATE_HOME: state, ...env } };
  const server = await startServer(t, options);
  const certificate = await fetchCertificate(server);
  return Object.assign(server, { certificate, fingerprint: certificate.fingerprint256 });
}
