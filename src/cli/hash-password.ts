// The `hash-password` command.

import { UsageError } from '../base/errors.ts';
import { hashPassword } from '../http/passwords.ts';

export async function printPasswordHash(words: string[]): Promise<void> {
  if (words.length) throw new UsageError('hash-password takes no argument; it reads its input');

  const { createInterface } = await import('node:readline');
  // With no output stream, the terminal is raw and nothing is echoed.
  const terminal = process.stdin.isTTY === true;
  const reader = createInterface({ input: process.stdin, terminal, historySize: 0 });
  reader.on('SIGINT', () => process.exit(130));
  const lines = reader[Symbol.asyncIterator]();
  const ask = async (prompt: string): Promise<string> => {
    if (terminal) process.stderr.write(prompt);
    const { value = '' } = await lines.next();
    if (terminal) process.stderr.write('\n');
    return value;
  };

  const password = await ask('Password: ');
  if (!password) throw new UsageError('the password is empty');
  if (terminal && password !== (await ask('Again: '))) throw new UsageError('the two differ');
  reader.close();
  console.log(await hashPassword(password));
}
