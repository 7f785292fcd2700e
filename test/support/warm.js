// Fills the launcher's cache once, so that no test pays for the first run or sees its notice.
import { runScript } from './server.js';

process.exitCode = runScript(['sanity'], { stdio: 'inherit', timeout: 600_000 }).status ?? 1;
