// Reading the certificate and its key.

import * as crypt from 'node:crypto';
import * as fs from 'node:fs';
import { codeOf, reasonOf, UsageError } from '../base/errors.ts';
import type { Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';

export type Tls = { cert: Buffer; key: Buffer };

declare module 'fastify' {
  interface FastifyInstance {
    /** What is being served with. Nothing on plain HTTP. */
    tls: Tls | undefined;
  }
}

export async function loadTls({ tlsCert, tlsKey }: Settings): Promise<Tls | undefined> {
  if (!tlsCert && !tlsKey) return;
  if (!tlsCert || !tlsKey) throw new UsageError('--tls-cert and --tls-key need each other');

  const cert = readPem(tlsCert, 'certificate', (pem) => new crypt.X509Certificate(pem));
  const key = readPem(tlsKey, 'key', crypt.createPrivateKey);
  if (cert.parsed.checkPrivateKey(key.parsed)) return { cert: cert.pem, key: key.pem };
  throw new Error(`the key ${quote(tlsKey)} does not match the certificate ${quote(tlsCert)}`);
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
