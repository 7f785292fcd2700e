// Programs that save or play the address of a share link to a file.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { needs } from '../../support/needs.js';
import { MANAGE, MiB, makeFolder, startScript, visible } from '../../support/server.js';
import { below, makeLink } from '../../support/sharing.js';
import { shell } from '../../support/system.js';

const VIDEO = randomBytes(MiB);
const SAMPLE_RATE = 48_000;

/** A WAV file of silence, in 16 bits and one channel. */
function makeSound(seconds) {
  const sound = Buffer.alloc(44 + seconds * SAMPLE_RATE * 2);
  sound.write('RIFF....WAVEfmt \x10\0\0\0\x01\0\x01\0........\x02\0\x10\0data', 'latin1');
  sound.writeUInt32LE(sound.length - 8, 4);
  sound.writeUInt32LE(SAMPLE_RATE, 24);
  sound.writeUInt32LE(SAMPLE_RATE * 2, 28);
  sound.writeUInt32LE(sound.length - 44, 40);
  return sound;
}

const files = { 'my film.mkv': VIDEO, 'grün.bin': VIDEO, 'a.wav': makeSound(120) };
const server = await startScript({ after }, { files, args: [...MANAGE, '--prefix=/files'] });
const linkTo = (path) => makeLink(below(server, '/files'), path);
const addressOf = async (path) => `http://127.0.0.1:${server.port}${(await linkTo(path)).base}/`;

for (const [command, name, savedAs] of [
  ['wget -q --no-proxy --content-disposition', 'grün.bin', 'grün.bin'],
  ['wget -q --no-proxy', 'grün.bin', 'index.html'],
  ['curl -sS --noproxy * -OJ', 'my film.mkv', 'my film.mkv'],
]) {
  const words = command.split(' ');
  test(`${command} saves a linked file as ${savedAs}`, needs(words[0]), async () => {
    const cwd = makeFolder();
    shell('env', ['LC_ALL=C.UTF-8', ...words, await addressOf(name)], { cwd });
    assert.deepEqual(visible(cwd), [savedAs]);
    assert.ok(fs.readFileSync(join(cwd, savedAs)).equals(VIDEO));
  });
}

test('mpv plays a linked file from the middle', needs('mpv'), async () => {
  const played = join(makeFolder(), 'played');
  const output = ['--ao=pcm', '--ao-pcm-waveheader=no', `--ao-pcm-file=${played}`];
  const options = ['--no-config', '--ytdl=no', '--start=118', ...output];
  shell('env', ['no_proxy=*', 'mpv', ...options, await addressOf('a.wav')]);
  assert.equal(Math.round(fs.statSync(played).size / (SAMPLE_RATE * 2)), 2);
});
