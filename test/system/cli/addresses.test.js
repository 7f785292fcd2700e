// What a terminal shows on a machine with several networks. It runs in a namespace of its own.
import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { intercept } from '../../support/intercept.js';
import { needs } from '../../support/needs.js';
import { ENV, launch, makeFolder, SCRIPT, startScript, until } from '../../support/server.js';
import { shell } from '../../support/system.js';

const NETWORKS = `echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
  echo 1 >/proc/sys/net/ipv6/conf/all/disable_ipv6
  ip link add docker0 type veth peer name lan0
  ip address add 172.17.0.1/16 dev docker0 && ip link set docker0 up
  ip address add 10.0.0.7/24 dev lan0 && ip link set lan0 up
  until ip link show lan0 | grep -q 'state UP'; do sleep 0.1; done`;

/** The `env` for a server that sees no sign of a container, even if the tests run in one. */
function outsideContainer() {
  const { env } = intercept({
    before: ['exists', 'access', 'stat'],
    path: /\.(docker|container)env$/,
    redirect: (path) => `${path}.absent`,
  });
  return { ...env, container: undefined, KUBERNETES_SERVICE_HOST: undefined };
}

/** Half blocks, white on black, as an image. */
function toPicture(rows) {
  const lines = rows.flatMap((row) =>
    ['█▀', '█▄'].map((lit) => [...row].map((cell) => (lit.includes(cell) ? 255 : 0))),
  );
  const scaled = lines.flatMap((line) =>
    Array(6).fill(line.flatMap((value) => Array(6).fill(value))),
  );
  return Buffer.concat([
    Buffer.from(`P5 ${scaled[0].length} ${scaled.length} 255\n`),
    Buffer.from(scaled.flat()),
  ]);
}

test(
  'with IPv6 off, the LAN comes before a bridge, and the QR code holds it',
  needs('network namespaces', 'script', 'zbarimg'),
  async (t) => {
    const command = `${NETWORKS}\nexec script -qc 'exec "$SERVER"' /dev/null`;
    const terminal = launch(t, ['unshare', '-rn', 'sh', '-c', command], {
      cwd: makeFolder(),
      env: { ...ENV, ...outsideContainer(), SERVER: SCRIPT },
    });
    // Ctrl-C drops what the terminal has not shown yet. A row of text holds two of the code's.
    const rows = () => terminal.out.match(/(?<=40m)[█▀▄ ]+(?=.\[0m)/g) ?? [];
    await until(() => 2 * rows().length >= rows()[0]?.length, 'the code is square');
    terminal.child.stdin.write('\x03');
    await terminal.exited;
    const urls = ['localhost', '10.0.0.7', '172.17.0.1'].map((host) => `http://${host}:8080/`);
    assert.deepEqual(terminal.out.match(/^http\S+/gm), urls);
    const picture = toPicture(rows());
    assert.equal(
      shell('zbarimg', ['-q', '--raw', join(makeFolder({ 'qr.pgm': picture }), 'qr.pgm')]),
      `${urls[1]}\n`,
    );
  },
);

/** Becomes its arguments, with a tunnel open. Nothing is behind it. Unopened, it counts as down. */
const HOLD_TUNNEL = `import fcntl, os, struct, sys
tunnel = os.open('/dev/net/tun', os.O_RDWR)
fcntl.ioctl(tunnel, 0x400454CA, struct.pack('16sH', b'office', 1))
os.set_inheritable(tunnel, True)
os.execvp(sys.argv[1], sys.argv[1:])`;

const MAKE_DEVICES = `up() { ip address add $2 dev $1; ip link set $1 up; }
  await() { until ip link show $1 | grep -q 'state UP'; do sleep 0.1; done; }
  cable() { ip link add $1 type veth peer name end$1; ip link set end$1 up; up $1 $2; await $1; }
  bridge() {
    ip link add $1 type bridge; ip link add port master $1 type veth peer name end
    ip link set port up; ip link set end up; up $1 $2; await $1
  }`;

/** The hosts that a server prints after `localhost`, on the networks that `setUp` makes. */
async function listPrintedHosts(t, setUp, { args = [], env } = {}) {
  const command = `${MAKE_DEVICES}\n${setUp}\nexec "$@"`;
  const wrap = ['unshare', '-rn', 'python3', '-c', HOLD_TUNNEL, 'sh', '-ec', command, 'sh'];
  const server = await startScript(t, {
    wrap,
    bare: true,
    args: [...args, makeFolder()],
    env: { ...outsideContainer(), ...env },
  });
  const urls = server.out.match(/^http\S+/gm).slice(1);
  assert.ok(server.out.includes(`Drives: ${urls[0]}dav/`));
  return urls.map((url) => new URL(url).hostname.replace(/[[\]]/g, ''));
}

const TUNNELS = needs('network namespaces', 'tunnels and bridges');

for (const [title, setUp, hosts] of [
  [
    'the address of the default route comes first',
    `cable eth0 192.168.56.1/24; cable eth1 10.0.0.7/24; up office 192.168.9.2/24
      ip route add default via 10.0.0.1`,
    ['10.0.0.7', '192.168.56.1', '192.168.9.2'],
  ],
  [
    'of two default routes, the preferred one comes first',
    `cable wlan0 192.168.1.5/24; cable eth0 10.0.0.7/24
      ip route add default via 192.168.1.1 metric 600; ip route add default via 10.0.0.1 metric 90`,
    ['10.0.0.7', '192.168.1.5'],
  ],
  [
    "of two addresses on one device, the one in the gateway's network comes first",
    'cable eth0 192.168.5.5/24; up eth0 10.0.0.7/24; ip route add default via 10.0.0.1',
    ['10.0.0.7', '192.168.5.5'],
  ],
  ...['br0', 'br-lan'].map((name) => [
    `a LAN on the bridge ${name} comes first`,
    `cable eth1 192.168.56.1/24; cable virbr0 192.168.122.1/24; bridge ${name} 10.0.0.7/24
      ip route add default via 10.0.0.1`,
    ['10.0.0.7', '192.168.56.1', '192.168.122.1'],
  ]),
  [
    'a tunnel of any name that takes the default route stays behind the LAN',
    'cable eth0 10.0.0.7/24; up office 192.168.9.2/24; ip route add default dev office',
    ['10.0.0.7', '192.168.9.2'],
  ],
  [
    "a VPN's default route does not hide the LAN's own",
    `cable tap0 192.168.9.2/24; cable eth0 192.168.56.1/24; cable eth1 10.0.0.7/24
      ip route add default via 192.168.9.1; ip route add default via 10.0.0.1 metric 100`,
    ['10.0.0.7', '192.168.56.1', '192.168.9.2'],
  ],
  [
    'a default route of IPv6 counts, and its temporary address is left out',
    `echo 2 >/proc/sys/net/ipv6/conf/default/use_tempaddr
      cable eth0 192.168.56.1/24; cable eth1 10.0.0.7/24
      ip address add fd00::7/64 dev eth1 mngtmpaddr nodad; ip address show | grep -q temporary
      ip -6 route add default via fd00::1`,
    ['10.0.0.7', 'fd00::7', '192.168.56.1'],
  ],
]) {
  test(title, TUNNELS, async (t) => {
    assert.deepEqual(await listPrintedHosts(t, setUp), hosts);
  });
}

test('--https covers each printed address', TUNNELS, async (t) => {
  const setUp = 'cable eth0 10.0.0.7/24; up eth0 fd00::7/64; up office 192.168.9.2/24';
  const env = { XDG_STATE_HOME: makeFolder() };
  const hosts = await listPrintedHosts(t, setUp, { args: ['--https'], env });
  const pem = fs.readFileSync(`${env.XDG_STATE_HOME}/file-server/self-signed.pem`);
  const covered = hosts.filter((host) => new X509Certificate(pem).checkIP(host));
  assert.deepEqual(covered, ['10.0.0.7', 'fd00::7', '192.168.9.2']);
});
