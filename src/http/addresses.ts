// The server's addresses, and the client's.

import { type AddressInfo, isIP } from 'node:net';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { MACHINE } from '../base/machine.ts';
import { listLanAddresses } from '../base/network.ts';

/** The server's URLs: the local one first, then the LAN's. */
export function listUrls({ server, settings, tls }: FastifyInstance): string[] {
  const { address, port } = server.address() as AddressInfo;
  const scheme = tls ? 'https' : 'http';
  const bracket = (host: string) => (isIP(host) === 6 ? `[${host}]` : host);
  return listHosts(address).map(
    (host) => `${scheme}://${bracket(host)}:${port}${settings.prefix}/`,
  );
}

/** Where a server that listens on this address is found. A container's own address is of no use. */
export function listHosts(address: string): string[] {
  if (!isEveryAddress(address)) return [address];
  const onLan = MACHINE.inContainer ? [] : listLanAddresses();
  return ['localhost', ...onLan.filter((found) => isIP(address) === 6 || isIP(found) === 4)];
}

/** True for `0.0.0.0` and `::`, however they are spelt. */
export function isEveryAddress(address: string): boolean {
  return /^[0.:]+$/.test(address);
}

/** The client's IP address. */
export function addressOf(request: FastifyRequest): string {
  const address = request.ip ?? '-';
  return address.startsWith('::ffff:') ? address.slice('::ffff:'.length) : address;
}
