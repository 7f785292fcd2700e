// The made-up photos as a phone would save them: a HEIC, and videos.
import fs from 'node:fs';
import { join } from 'node:path';
import { cutIntoTiles, encodePart, iccProfile, makePhoneHeic, turn } from '../support/heic.js';
import { makeFolder } from '../support/server.js';
import { runFfmpeg } from '../support/videos.js';
import { sharp } from './photos.js';

/** As an iPhone's: tiles of 512 px, a thumbnail of 320 px, a turn, and Display P3. */
export async function makeHeicOf(photo) {
  const small = (await sharp(photo.disk)).resize(320, 240);
  const { icc } = await (
    await sharp(await small.clone().withIccProfile('p3').toBuffer())
  ).metadata();
  const grid = await cutIntoTiles(await sharp(photo.disk), 512);
  const thumbnail = await encodePart(small);
  return makePhoneHeic(grid, { thumbnail, properties: [iccProfile(icc), turn(270)] });
}

/**
 * Two videos that pan over the photo for 20 seconds, in 40 MB: H.264 in 1080p at 16 Mbit/s, with a
 * key frame each second. Like a phone's encoder, this one cannot look ahead. One video has its
 * index at the start, and the other at the end.
 */
export function makeVideosOf(photo) {
  const pan = 'scale=2560:-2,loop=59:1,crop=1920:1080:8*n:4*n,noise=alls=4:allf=t,format=yuv420p';
  const encoding =
    '-c:v libx264 -preset veryfast -tune zerolatency -g 30 -b:v 16M -maxrate 16M -bufsize 16M -t 2';
  const inputs = ['-framerate', '30', '-i', photo.disk, '-f', 'lavfi', '-i', 'sine'];
  const part = runFfmpeg('mp4', ...inputs, '-vf', pan, ...encoding.split(' '));

  const partPath = join(makeFolder(), 'part.mp4');
  fs.writeFileSync(partPath, part);
  const repeated = ['-stream_loop', '9', '-i', partPath, '-c', 'copy'];
  return {
    mp4: runFfmpeg('mp4', ...repeated, '-movflags', '+faststart'),
    mov: runFfmpeg('mov', ...repeated),
  };
}
