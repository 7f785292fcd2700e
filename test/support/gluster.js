// A GlusterFS volume of one brick, on loopback. It needs no management daemon.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { ENV, freePort, launch, makeFolder, until, untilListening } from './server.js';

/** Without these, one machine does not see at once what another has written. */
const MOUNT_OPTIONS = ['--attribute-timeout=0', '--entry-timeout=0'];

const brickVolume = (folder, port) => `
volume posix
  type storage/posix
  option directory ${folder}
end-volume
volume locks
  type features/locks
  subvolumes posix
end-volume
volume brick
  type performance/io-threads
  subvolumes locks
end-volume
volume server
  type protocol/server
  option transport-type tcp
  option transport.socket.bind-address 127.0.0.1
  option transport.socket.listen-port ${port}
  option auth.addr.brick.allow 127.0.0.1
  option auth-path brick
  option rpc-auth-allow-insecure on
  subvolumes brick
end-volume
`;

const clientVolume = (port) => `
volume client
  type protocol/client
  option transport-type tcp
  option remote-host 127.0.0.1
  option remote-port ${port}
  option remote-subvolume brick
end-volume
`;

/** Two mounts of one new volume, each with a client process of its own, until the test ends. */
export async function mountGlusterTwice(t) {
  const [home, port] = [makeFolder({ 'brick/': '', 'one/': '', 'two/': '' }), await freePort()];
  const mounts = [join(home, 'one'), join(home, 'two')];
  t.after(() => spawnSync('umount', ['--lazy', '--no-canonicalize', ...mounts], { env: ENV }));

  const run = (program, volume, ...args) => {
    const path = join(makeFolder({ volume }), 'volume');
    const logging = ['--log-file=-', '--log-level=ERROR'];
    return launch(t, [program, '--no-daemon', '--volfile', path, ...logging, ...args]);
  };
  const brick = run('glusterfsd', brickVolume(join(home, 'brick'), port), '--brick-name=brick');
  await untilListening(brick, port);

  const mount = (path) => {
    const client = run('glusterfs', clientVolume(port), ...MOUNT_OPTIONS, path);
    return until(() => {
      if (client.child.exitCode !== null) throw new Error(client.err);
      return fs.readFileSync('/proc/self/mounts', 'utf8').includes(` ${path} fuse.glusterfs `);
    }, 'the volume is mounted');
  };
  await Promise.all(mounts.map(mount));
  return mounts;
}
