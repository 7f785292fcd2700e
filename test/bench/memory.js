// Resident memory, as Linux reports it.
import fs from 'node:fs';

/** The most that a running process has held so far, in MB. */
export function peakMemory(pid) {
  const status = fs.readFileSync(`/proc/${pid}/status`, 'utf8');
  const kibibytes = /VmHWM:\s+(\d+)/.exec(status)[1];
  return (kibibytes * 1024) / 1e6;
}
