// Runs before the system tier, so that one process installs, and a failure shows once.
import { runScript } from './server.js';

process.exitCode = runScript(['sanity'], { stdio: 'inherit' }).status ?? 1;
