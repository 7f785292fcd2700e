// The certificate and its key: the given ones, or those that the server makes.

import * as crypt from 'node:crypto';
import * as fs from 'node:fs';
import type { Server as TlsServer } from 'node:tls';
import type { FastifyInstance } from 'fastify';
import { codeOf, messageOf, reasonOf, UsageError } from '../base/errors.ts';
import { HOUR } from '../base/limits.ts';
import { warn } from '../base/output.ts';
import type { Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { loadSelfSigned, needsRenewal } from './self-signed.ts';

/** `selfSigned` is the certificate again, if the server made it. */
export type Tls = { cert: Buffer; key: Buffer; selfSigned?: crypt.X509Certificate };

declare module 'fastify' {
  interface FastifyInstance {
    /** What is being served with. Nothing on plain HTTP. */
    tls: Tls | undefined;
  }
}

/** Each call reads given files again. A self-signed certificate stays the same while it fits. */
export async function loadTls(settings: Settings): Promise<Tls | undefined> {
  if (settings.tlsCert || settings.tlsKey) return readGivenTls(settings);
  if (!settings.https) return;

  const { certificate, key } = await loadSelfSigned(settings);
  return {
    cert: Buffer.from(certificate.toString()),
    key: Buffer.from(key.export({ type: 'pkcs8', format: 'pem' })),
    selfSigned: certificate,
  };
}

/** New connections get this certificate. Those that are open go on. */
export function switchCertificate(app: FastifyInstance, tls: Tls | undefined): void {
  if (!tls) return;
  (app.server as unknown as TlsServer).setSecureContext({ cert: tls.cert, key: tls.key });
  app.tls = tls;
}

/** Replaces a self-signed certificate before it expires, for as long as the server runs. */
export function keepCertificateValid(app: FastifyInstance): void {
  const renewIfDue = async () => {
    if (!app.tls?.selfSigned || !needsRenewal(app.tls.selfSigned)) return;
    switchCertificate(app, await loadTls(app.settings));
  };
  const complain = (error: unknown) => warn(`cannot renew the certificate: ${messageOf(error)}`);
  setInterval(() => renewIfDue().catch(complain), HOUR).unref();
}

function readGivenTls({ tlsCert, tlsKey }: Settings): Tls {
  if (!tlsCert || !tlsKey) throw new UsageError('--tls-cert and --tls-key need each other');

  const cert = readPem(tlsCert, 'certificate', (pem) => new crypt.X509Certificate(pem));
  const key = readPem(tlsKey, 'key', crypt.createPrivateKey);
  if (!cert.parsed.checkPrivateKey(key.parsed)) {
    throw new Error(`the key ${quote(tlsKey)} does not match the certificate ${quote(tlsCert)}`);
  }

  const end = new Date(cert.parsed.validTo);
  if (end.getTime() < Date.now()) {
    const day = end.toISOString().slice(0, 'YYYY-MM-DD'.length);
    warn(`warning: the certificate ${quote(tlsCert)} expired on ${day}; clients will refuse it`);
  }
  return { cert: cert.pem, key: key.pem };
}

function readPem<T>(file: string, kind: string, parse: (pem: Buffer) => T) {
  try {
    const pem = fs.readFileSync(file);
    return { pem, parsed: parse(pem) };
  } catch (error) {
    const isSystemError = /^E[A-Z]+$/.test(codeOf(error));
    const reason = isSystemError ? reasonOf(error) : 'expected unencrypted PEM';
    throw new Error(`cannot read the ${kind} ${quote(file)}: ${reason}`);
  }
}
