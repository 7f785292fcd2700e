// The memory of a server and its child processes together.
import fs from 'node:fs';
import { peakMemory } from './memory.js';

function childrenOf(pid) {
  const lists = fs
    .readdirSync(`/proc/${pid}/task`)
    .map((thread) => fs.readFileSync(`/proc/${pid}/task/${thread}/children`, 'utf8'));
  return lists.join(' ').match(/\d+/g) ?? [];
}

/** The sum of the peaks of a process and its living descendants, in MB. */
function familyPeak(pid) {
  try {
    return childrenOf(pid).reduce((sum, child) => sum + familyPeak(child), peakMemory(pid));
  } catch {
    return 0; // It has just ended.
  }
}

/** A child may end at any time and take its figure with it, so this looks every 10 ms. */
export async function familyPeakDuring(pid, work) {
  let peak = 0;
  const look = () => {
    peak = Math.max(peak, familyPeak(pid));
  };
  const timer = setInterval(look, 10);
  await work().finally(() => clearInterval(timer));
  look();

  if (peak <= peakMemory(pid)) throw new Error('No child process was seen in /proc');
  return peak;
}
