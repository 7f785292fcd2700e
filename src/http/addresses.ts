// The server's addresses and host names, and the client's address.

import { type AddressInfo, isIP } from 'node:net';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { listLanAddresses, MACHINE } from '../base/machine.ts';
import type { Settings } from '../base/settings.ts';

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

/** True for `0.0.0.0` and `::`, however they are written. */
export function isEveryAddress(address: string): boolean {
  return /^[0.:]+$/.test(address);
}

/** The client's IP address. */
export function addressOf(request: FastifyRequest): string {
  const address = request.ip ?? '-';
  return address.startsWith('::ffff:') ? address.slice('::ffff:'.length) : address;
}

/** Names that no web site can own: one word, digits and dots, or a suffix for local use. */
const LOCAL_HOST_NAME = /^[^.]*$|^[\d.]+$|\.(localhost|local|lan|home\.arpa|internal)$/;

/** `NAS.lan.:8080` gives `nas.lan`. */
export function nameOfHost(host: string): string {
  return host.replace(/\.?(:\d*)?$/, '').toLowerCase();
}

export function answersToName({ allowHost }: Settings, name: string): boolean {
  if (LOCAL_HOST_NAME.test(name) || isIP(name.replace(/^\[(.*)\]$/, '$1'))) return true;
  return name === MACHINE.name || allowHost.some((allowed) => allowed === name || allowed === '*');
}

/** Whether a URL's site is the one that the client sent its request to, as far as can be told. */
export function isRequestedSite(request: FastifyRequest, site: URL): boolean {
  const seen = URL.parse(`${site.protocol}//${request.host}`);
  if (seen?.host === site.host) return true;

  // nginx's `proxy_set_header Host $host` drops the port.
  const isSameName = seen?.hostname === site.hostname;
  if (isSameName && !/:\d+$/.test(request.host)) return true;

  // A bare `proxy_pass` puts its own target in Host, and adds no sign of itself. But it never
  // passes `Connection: keep-alive` on, so a request that has this came directly.
  if (/keep-alive/i.test(request.headers.connection ?? '')) return false;
  const mayBeRewritten = isSameName || /^[^.]*$|^[\d.]+$/.test(seen?.hostname ?? '');
  return mayBeRewritten && answersToName(request.server.settings, nameOfHost(site.host));
}
