// The senders of a request: visitors, users and guests. Each talks as `start`'s server does.
import assert from 'node:assert/strict';
import { login } from './server.js';

export const ALL_RIGHTS = 'read,upload,manage';

function sender(server, base, credentials) {
  const send = (method, path, headers, body) =>
    server.send(method, base + path, { ...credentials, ...headers }, body);
  return {
    base,
    send,
    get: (path, headers) => send('GET', path, headers),
    put: (path, body, headers) => send('PUT', path, headers, body),
  };
}

export const asVisitor = (server) => sender(server, '', {});

/** A user whose password is `pw`, by HTTP Basic. */
export const asUser = (server, name) => sender(server, '', login(`${name}:pw`));

export const signInForm = (name) => [
  { 'content-type': 'application/x-www-form-urlencoded' },
  `name=${name}&password=pw`,
];

/** The same user, by the cookie of a new sign-in. */
export async function asSignedIn(server, name) {
  const answer = await server.send('POST', '/signin', ...signInForm(name));
  assert.equal(answer.status, 303, answer.text);
  const cookies = answer.headers['set-cookie'].map((line) => line.split(';')[0]);
  return sender(server, '', { cookie: cookies.join('; ') });
}

export const askForLink = (maker, path, right) =>
  maker.send('POST', '/links/', {}, JSON.stringify({ path, right }));

/** The guest of a new share link. Its paths start below the link's address. */
export async function asGuest(server, maker, path, right) {
  const answer = await askForLink(maker, path, right);
  assert.equal(answer.status, 201, `a link to ${right} ${path}: ${answer.text}`);
  const { id, url } = answer.json();
  return { ...sender(server, new URL(url).pathname.slice(0, -1), {}), linkId: id };
}

export const statusAs = async (server, pair, headers) =>
  (await server.get('/', { ...login(pair), ...headers })).status;
