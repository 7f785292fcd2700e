// The rows on crowds: the server's peak memory, and the worst wait of a client beside them.
import { CAPPED_HEAP, CROWDS, makeCrowdsFolder } from '../support/crowds.js';
import { fillFolder } from '../support/server.js';
import { BYSTANDER, worstWaitDuring } from './bystander.js';
import { below, repeat } from './figures.js';
import { settleDisk } from './files.js';
import { peakMemory } from './memory.js';
import { startOurs } from './servers.js';

export const crowdRows = Object.entries(CROWDS).map(([name, crowd]) => [
  `Crowd: ${name}`,
  (t) => measureCrowd(t, crowd),
]);

let root;

async function measureCrowd(t, crowd) {
  root ??= makeCrowdsFolder();
  fillFolder(root, BYSTANDER.files);
  settleDisk();

  const runs = await repeat(() => onFreshServer(t, crowd));
  const [peaks, waits] = ['peak', 'wait'].map((figure) => runs.map((run) => run[figure]));
  const [peak, wait] = [below(350, ' MB', peaks), below(250, ' ms', waits)];
  return {
    figure: `${peak.figure}, ${wait.figure}`,
    target: `${peak.target}, ${wait.target}`,
    met: peak.met && wait.met,
  };
}

async function onFreshServer(t, crowd) {
  const server = await startOurs(t, { root, args: BYSTANDER.args, env: CAPPED_HEAP });
  let checkAnswers;
  const { ms } = await worstWaitDuring(server, async () => {
    checkAnswers = await crowd(server);
  });
  const peak = peakMemory(server.child.pid);
  await server.stop();
  checkAnswers();
  return { peak, wait: ms };
}
