// Runs before the system tier, so that one process fills the launcher's cache, and a fault shows once.
import { runScript } from './server.js';

process.exitCode = runScript(['sanity'], { stdio: 'inherit' }).status ?? 1;
