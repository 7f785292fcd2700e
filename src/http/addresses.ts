// The server's addresses, and the client's.

import { type AddressInfo, isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { MACHINE } from '../base/machine.ts';

/** Interfaces that a phone on the LAN is unlikely to reach. */
const VIRTUAL_INTERFACE =
  /^(docker|br-|veth|virbr|vmnet|vbox|podman|cni|u?tun|tap|wg|tailscale|zt)/i;
/** Kinds of address, the likeliest on a home or office network first. */
const ADDRESS_KINDS = [/^192\.168\./, /^(10|172)\./, /\./, /:/];

/** The server's URLs: the local one first, then the LAN's. A container's own is of no use. */
export function listUrls({ server, settings }: FastifyInstance): string[] {
  const { address, port } = server.address() as AddressInfo;
  const isEverywhere = address === '::' || address === '0.0.0.0';
  const hosts = [isEverywhere ? 'localhost' : address];
  if (isEverywhere && !MACHINE.inContainer) {
    hosts.push(...listLanAddresses().filter((found) => address === '::' || isIP(found) === 4));
  }

  const scheme = settings.tlsCert ? 'https' : 'http';
  const bracket = (host: string) => (isIP(host) === 6 ? `[${host}]` : host);
  return hosts.map((host) => `${scheme}://${bracket(host)}:${port}${settings.prefix}/`);
}

function listLanAddresses(): string[] {
  const ranked: { address: string; rank: number }[] = [];
  for (const [name, addresses = []] of Object.entries(networkInterfaces())) {
    for (const { address, internal } of addresses) {
      if (internal || /^(fe80:|169\.254\.)/.test(address)) continue;
      const kind = ADDRESS_KINDS.findIndex((pattern) => pattern.test(address));
      ranked.push({ address, rank: kind + (VIRTUAL_INTERFACE.test(name) ? 10 : 0) });
    }
  }
  return ranked.sort((a, b) => a.rank - b.rank).map(({ address }) => address);
}

/** The client's IP address. */
export function addressOf(request: FastifyRequest): string {
  const address = request.ip ?? '-';
  return address.startsWith('::ffff:') ? address.slice('::ffff:'.length) : address;
}
