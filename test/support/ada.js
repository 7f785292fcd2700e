// What the tests of signing in share: one user, a file that only she may read, and her record.
import { SIGN_INS } from './sharing.js';

export const ADA = 'ada:lovelace-1815';
export const ADAS_FORM = { name: 'ada', password: 'lovelace-1815' };
export const files = { 'a.txt': 'private' };
export const onlyFor = (...users) => ['--allow=none', ...users.map((user) => `--user=${user}`)];
export const args = onlyFor(ADA);

/** Ada's sign-in as format 1 stores it. Every later version must still take it. */
export const SAMPLE = {
  headers: { cookie: 'file-server-signin-5947d7c3=00112233445566778899aabbccddeeff' },
  path: `${SIGN_INS}/5947d7c33d783f94b3b4c1a96ebc8991.json`,
  text: '{"version":1,"user":"ada","proof":"d2ca5ffe657b06e718ea6935687d5459e45d1eed592218601139acac15cd8501","expires":4102444800000}',
};

/** 200 for a sender who is signed in, and 401 for any other. */
export const statusFor = async (server, headers) =>
  (await server.get('/browse/a.txt', headers)).status;
