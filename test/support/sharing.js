// Sign-ins and links, through the server and on disk.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { FORM, formBody } from './server.js';

export const SIGN_INS = '.file-server/signins';
export const LINKS = '.file-server/links';
export const AS_JSON = { accept: 'application/json' };
/** What a browser sends when a person opens an address. */
export const AS_BROWSER = {
  accept: 'text/html,*/*',
  'user-agent': 'Mozilla/5.0',
  'upgrade-insecure-requests': '1',
};

/** The names of the records in `SIGN_INS` or `LINKS`. */
export function recordsIn(root, folder) {
  const path = join(root, folder);
  return fs.existsSync(path) ? fs.readdirSync(path).sort() : [];
}

export const permissionsOf = (path) => fs.statSync(path).mode & 0o777;

/** Files for `makeFolder`: `count` records, each made from its number. */
export function manyRecords(folder, count, makeRecord) {
  const entries = Array.from({ length: count }, (_, number) => [
    `${folder}/${`${number}`.padStart(32, '0')}.json`,
    JSON.stringify(makeRecord(number)),
  ]);
  return Object.fromEntries(entries);
}

/** A client that puts `base` before each path, unless the server's answer has put it there. */
export function below(server, base) {
  const send = (method, path, headers, body) =>
    server.send(method, path.startsWith(`${base}/`) ? path : base + path, headers, body);
  return {
    send,
    get: (path, headers) => send('GET', path, headers),
    put: (path, body, headers) => send('PUT', path, headers, body),
    upload: (parts, path = '/upload', headers = {}) =>
      send('POST', path, { ...FORM, ...headers }, formBody(parts)),
  };
}

export function postSignIn(server, fields, headers) {
  const type = { 'content-type': 'application/x-www-form-urlencoded' };
  return server.send('POST', '/signin', { ...type, ...headers }, `${new URLSearchParams(fields)}`);
}

/** The whole Set-Cookie line that starts a sign-in, if the answer has one. */
export const signInCookieOf = ({ headers }) =>
  headers['set-cookie']?.find((line) => /^file-server-signin[^=]*=[^;]/.test(line));

/** Signs in with `NAME:PASSWORD`, and gives the header that presents the cookie. */
export async function signIn(server, pair, headers) {
  const [name, password] = pair.split(':');
  const answer = await postSignIn(server, { name, password }, headers);
  assert.equal(answer.status, 303, `${name} cannot sign in`);
  return { cookie: signInCookieOf(answer).split(';')[0] };
}

export const signOut = (server, headers) => server.send('POST', '/signout', headers, '');

/** `fields` may also be the body's own text. */
export function postLink(server, fields, headers) {
  const body = typeof fields === 'string' ? fields : JSON.stringify(fields);
  const type = { 'content-type': 'application/json' };
  return server.send('POST', '/links/', { ...AS_JSON, ...type, ...headers }, body);
}

/** The server's answer, with the link's `token`, its `base` path, and a `guest` who uses it. */
export function makeLink(server, path, right = 'read', headers = {}) {
  return makeLinkWith(server, { path, right }, headers);
}

/** The same for a link with any fields. */
export async function makeLinkWith(server, fields, headers = {}) {
  const answer = await postLink(server, fields, headers);
  assert.equal(answer.status, 201, answer.text);
  const link = answer.json();
  const base = new URL(link.url).pathname.slice(0, -1);
  return { ...link, base, token: base.split('/').at(-1), guest: below(server, base) };
}

export const listLinks = async (server, headers) =>
  (await server.get('/links/?format=json', headers)).json().entries;

export const withdraw = (server, { id }, headers) => server.send('DELETE', `/links/${id}`, headers);

/** 200 while a link lives, and 404 once it has ended. */
export const statusOfLink = async (server, { base }) => (await server.get(`${base}/`)).status;
