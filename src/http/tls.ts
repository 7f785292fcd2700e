// The certificate and its key: the given ones, or those that the server makes.

import * as crypt from 'node:crypto';
import * as fs from 'node:fs';
import { isIP } from 'node:net';
import { dirname, join } from 'node:path';
import type { Server as TlsServer } from 'node:tls';
import type { FastifyInstance } from 'fastify';
import { codeOf, ignoreCodes, messageOf, reasonOf, UsageError } from '../base/errors.ts';
import { DAY, HOUR, LIMITS } from '../base/limits.ts';
import { findSelfSignedFile, MACHINE } from '../base/machine.ts';
import { warn } from '../base/output.ts';
import type { Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { attempt, ignore } from '../common/attempt.ts';
import { withFolderMutex } from '../store/disk/mutex.ts';
import { STATE_NAME } from '../store/disk/state.ts';
import { listHosts } from './addresses.ts';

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
  const report = (error: unknown) => warn(`cannot renew the certificate: ${messageOf(error)}`);
  setInterval(() => renewIfDue().catch(report), HOUR).unref();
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

/** The certificate that --https makes for itself. */
type SelfSigned = { certificate: crypt.X509Certificate; key: crypt.KeyObject };

let lastSelfSigned: SelfSigned | undefined;

/** The same certificate for as long as it fits: the last call's, or else the stored one. */
async function loadSelfSigned(settings: Settings): Promise<SelfSigned> {
  const names = await listCertificateNames(settings);
  const last = lastSelfSigned;
  if (last && fitsNames(last, names)) return last;

  const next = await loadOrStoreSelfSigned(names).catch((error) => {
    const fix = 'set XDG_STATE_HOME to a writable folder';
    warn(`warning: each start makes a new certificate: ${reasonOf(error)}; ${fix}`);
    return makeSelfSigned(names, last);
  });
  if (last) warn(`the certificate is new; its SHA-256 is ${next.certificate.fingerprint256}`);
  lastSelfSigned = next;
  return next;
}

/** Also true of one from the future, which was made while the clock was wrong. */
function needsRenewal({ validFrom, validTo }: crypt.X509Certificate): boolean {
  const now = Date.now();
  return now < Date.parse(validFrom) || now > Date.parse(validTo) - LIMITS.certificateRenewalMs;
}

/** The host's names, and the addresses that the start-up text lists. */
async function listCertificateNames({ host = '::', allowHost }: Settings): Promise<string[]> {
  const { lookup } = await import('node:dns/promises');
  const { address = host } = (await lookup(host).catch(ignore)) ?? {};
  const [shortName] = MACHINE.name.split('.');
  const ownNames = [MACHINE.name, `${shortName}.local`, ...allowHost];
  const local = ['localhost', '127.0.0.1', '::1'];
  const given = isIP(host) ? [] : [host];
  return [...ownNames, ...local, ...given, ...listHosts(address)]
    .map(normalizeForCertificate)
    .filter((name) => isIP(name) || /^[\w-]+(\.[\w-]+)*$/.test(name));
}

/** Gives an IPv6 address one form, with no zone and no dots: `selfsigned` misreads those. */
function normalizeForCertificate(name: string): string {
  if (isIP(name) !== 6) return name;
  return new URL(`https://[${name.replace(/%.*/, '')}]`).hostname.slice(1, -1);
}

function fitsNames({ certificate }: SelfSigned, names: string[]): boolean {
  const covers = (name: string) =>
    isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name);
  return !needsRenewal(certificate) && names.every(covers);
}

/** Rejects if a new one is needed and cannot be stored. */
async function loadOrStoreSelfSigned(names: string[]): Promise<SelfSigned> {
  const file = findSelfSignedFile();
  if (!file) throw new Error('this user has no home');
  const folder = dirname(file);

  // Before the mutex, since a folder that has become read-only can still be used.
  const found = await readSelfSigned(file).catch(ignore);
  if (found && fitsNames(found, names)) return found;

  await fs.promises.mkdir(folder, { recursive: true, mode: 0o700 });
  return withFolderMutex(folder, async () => {
    const stored = await readSelfSigned(file).catch((error) => {
      warn(`warning: replacing the certificate ${quote(file)}: ${reasonOf(error)}`);
      return undefined;
    });
    if (stored && fitsNames(stored, names)) return stored; // Another server came first.

    const made = await makeSelfSigned(names, stored);
    await writeSelfSigned(file, made);
    return made;
  });
}

/** Nothing if there is no such file. */
async function readSelfSigned(file: string): Promise<SelfSigned | undefined> {
  const pem = await fs.promises.readFile(file).catch(ignoreCodes(/^ENOENT$/));
  if (!pem) return;
  const certificate = attempt(() => new crypt.X509Certificate(pem));
  const key = attempt(() => crypt.createPrivateKey(pem));
  const isWhole =
    key && certificate?.checkPrivateKey(key) && certificate.verify(certificate.publicKey);
  if (!certificate || !isWhole) throw new Error('it is damaged');

  await fs.promises.chmod(file, 0o600).catch(ignore); // A copy from a backup may be open to all.
  return { certificate, key };
}

/** The caller holds the mutex, so a draft that is there was left by a crash. */
async function writeSelfSigned(file: string, { certificate, key }: SelfSigned): Promise<void> {
  const draft = join(dirname(file), `${STATE_NAME}-certificate`); // No request reaches this name.
  const pem = `${certificate}${key.export({ type: 'pkcs8', format: 'pem' })}`;
  await fs.promises.rm(draft, { force: true });
  await fs.promises.writeFile(draft, pem, { flag: 'wx', mode: 0o600, flush: true });
  await fs.promises.rename(draft, file);
}

/**
 * It keeps the names of the `earlier` one. Otherwise two servers with different names, or a laptop
 * on two networks, would replace the certificate by turns.
 */
async function makeSelfSigned(names: string[], earlier?: SelfSigned): Promise<SelfSigned> {
  const listed = earlier?.certificate.subjectAltName ?? '';
  const earlierNames = listed.match(/(?<=DNS:|IP Address:)[\w.:-]+/g) ?? [];
  const kept = earlierNames.slice(0, LIMITS.certificateEarlierNames).map(normalizeForCertificate);
  const altNames = [...new Set([...names, ...kept])].map((name) =>
    isIP(name) ? { type: 7 as const, ip: name } : { type: 2 as const, value: name },
  );

  const { generate } = (await import('selfsigned')).default;
  const start = Date.now() - DAY; // For clients whose clock is behind.
  const made = await generate([{ name: 'commonName', value: 'file-server' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: new Date(start),
    notAfterDate: new Date(start + LIMITS.certificateLifeMs),
    extensions: [
      // Whoever trusts it must not thereby trust what its key signs for other sites.
      { name: 'basicConstraints', cA: false, critical: true },
      { name: 'keyUsage', digitalSignature: true, critical: true },
      { name: 'extKeyUsage', serverAuth: true },
      { name: 'subjectAltName', altNames },
    ],
  });
  const certificate = new crypt.X509Certificate(made.cert);
  return { certificate, key: crypt.createPrivateKey(made.private) };
}
