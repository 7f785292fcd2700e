// Looking at a server's TLS from outside.
import { once } from 'node:events';
import tls from 'node:tls';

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
