// What a person is told in place of a refusal that speaks the protocol.

/** The page's own requests are well formed, so these show only if a proxy has changed one. */
const ALTERED = 'The request was changed on its way to the server, perhaps by a proxy';

/** Each pattern starts at the start of a message, or ends at its end, so it matches no name. */
const PLAIN_WORDS: [words: RegExp, plain: string][] = [
  [/\. Make it with MKCOL$/, ''],
  [/^Not found\. To (store a file|send a form).*/, 'Not found'],
  [/^[A-Z]+ is not allowed here.*/, 'That cannot be done at this address'],
  [/The file is not in the state that the request expects$/, 'The file has changed meanwhile'],
  [/^The source and the destination are the same.*/, 'It cannot be moved onto or into itself'],
  [/^No file parameter found$/, 'Choose a file first'],
  [/^The path is not valid UTF-8$/, 'This address is damaged'],
  [/^page must be 1 or more$/, 'There is no such page'],
  [/^The body is too large$/, 'That is too long'],
  [/Another request has taken over this upload$/, 'It is being sent again from elsewhere'],
  [/Cut off$/, 'The connection was lost'],
  [/The form is malformed or was cut short$/, 'The files did not arrive whole; send them again'],
  [/^A form may have at most (\d+) parts$/, 'Send at most $1 files at a time'],
  [
    /^(Writes from another web site are refused): Origin is (.*), and Host is (.*)/,
    '$1: this one came from $2, and went to $3',
  ],
  [/^(Writes from another web site are refused): Sec-Fetch-Site.*/, '$1'],
  [/^(The (Destination|If header|Content-Type|type must|body must|body goes)|MKCOL) .*/, ALTERED],
  [/^(Tus-Resumable|Upload-\w+|(Content|Transfer)-Encoding|depth can|overwrite can) .*/i, ALTERED],
];

/** Most refusals are plain already, and come back as they are. */
export function toPlainWords(message: string): string {
  const [words, plain = ''] = PLAIN_WORDS.find(([words]) => words.test(message)) ?? [];
  return words ? message.replace(words, plain) : message;
}
