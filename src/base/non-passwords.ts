// Texts that stand where a password should, and are not meant as one.
//
// Taken at its word, each would be a password that others know: from the manual, from a template or
// from a list of hashes. Whoever does mean such a password gives its hash.

/** Curly quotes too. They are escaped, since a script that is not all ASCII is slower to start. */
const QUOTES_AND_SPACES = /^[\s"'`\u2018-\u201d]+|[\s"'`\u2018-\u201d]+$/g;

const NON_PASSWORDS: Record<string, RegExp[]> = {
  'a command that no shell has run': [/^\$\(.*\)$/s, /^`.*`$/s],
  'a variable that nothing has filled in': [
    /^\$+\{.*\}$/s,
    /\$\{[A-Z][A-Z\d_]+\}/,
    // `$ADA_PASSWORD`, but not `$ECRET`.
    /^\$(env:)?(?=\w*(_|PASS|PW|HASH|SECRET))[A-Z_][A-Z\d_]*$/,
    /^%(?=\w*(_|PASS|PW|HASH|SECRET))[A-Z_][A-Z\d_]*%$/,
  ],
  'a placeholder that nothing has filled in': [
    /^\{\{.*\}\}$/s,
    /^<%.*%>$/s,
    /^<.*\b(password|hash|secret)\b.*>$/is,
    /^HASH$/,
  ],
  "another program's hash": [
    // The crypt family, with bcrypt and argon2. Compose files double each dollar sign.
    /^\$+([1-7][abxy]?|g?y|apr1|argon2\w*|(bcrypt|scrypt|pbkdf2)[\w-]*|sha1|[PH])\$(.+\$.|.{20})/,
    /^\{(S?SHA\d*|S?MD5|\w*-?CRYPT|ARGON2\w*|PBKDF2[\w-]*)\}./i,
    /^(pbkdf2[_:]sha\d+|scrypt:\d+|bcrypt(_sha256)?|argon2)[$:].*\$./,
    /^sha(256|512):[0-9a-f]{64}/i,
  ],
  'a pair of quotes with nothing in it': [/^(""|'')$/],
};

/** Without the spaces and quotes that come along when a text is pasted. */
export function unwrapText(text: string): string {
  return text.replace(QUOTES_AND_SPACES, '');
}

/** What the text is instead, and how to fix it. Nothing for a password. It never quotes it. */
export function explainNonPassword(text: string): string | undefined {
  const forms = [text.trim(), text.trim().replace(/^(["'])(.*)\1$/s, '$2'), unwrapText(text)];
  for (const [kind, patterns] of Object.entries(NON_PASSWORDS)) {
    if (!patterns.some((pattern) => forms.some((form) => pattern.test(form)))) continue;
    return `${kind}. For any password, run hash-password and paste what it prints`;
  }
}
