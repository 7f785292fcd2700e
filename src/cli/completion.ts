// The `completion` command.

import { UsageError } from '../base/errors.ts';
import { isSwitch, listOptions, longName } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { HEALTH_CHECK_FLAG } from './health-check.ts';

/** `words` are those that may follow the flag, where it takes some text. */
type CompletedFlag = {
  flag: string;
  help: string;
  takes: 'nothing' | 'file' | 'text';
  words: string;
};

const SHELLS: Record<string, (commands: string) => string> = {
  bash: completeBash,
  zsh: completeZsh,
  fish: completeFish,
};

/** `commands` are the names that may stand first on the command line. */
export async function printCompletion(words: string[], commands: string[]): Promise<void> {
  const [shell = '', ...rest] = words;
  if (!Object.hasOwn(SHELLS, shell) || rest.length) {
    throw new UsageError(`completion: ${quote(shell)} is not valid; expected bash, zsh or fish`);
  }
  console.log(SHELLS[shell]?.(commands.join(' ')));
}

function listFlags(): CompletedFlag[] {
  const flags: CompletedFlag[] = [];
  const addSwitch = (flag: string, help: string) =>
    flags.push({ flag, help, takes: 'nothing', words: '' });

  for (const [key, spec] of listOptions()) {
    if (key === 'folder') continue;
    const help = spec.help.replace(/ \(.*|['[\]]/g, '');
    const takes = spec.usage.endsWith('<FILE>') ? 'file' : 'text';
    for (const flag of spec.usage.replace(/ <.*/, '').split(', ')) {
      if (isSwitch(spec)) addSwitch(flag, help);
      else flags.push({ flag, help, takes, words: spec.choices?.join(' ') ?? '' });
    }
    if (isSwitch(spec)) addSwitch(`--no-${longName(key)}`, 'turn it off');
  }
  addSwitch(HEALTH_CHECK_FLAG, 'ask a running server if it is well');
  for (const flag of ['-h', '--help']) addSwitch(flag, 'print the help');
  for (const flag of ['-V', '--version']) addSwitch(flag, 'print the version');
  return flags;
}

function completeBash(commands: string): string {
  const flags = listFlags();
  const cases = flags
    .filter(({ takes }) => takes !== 'nothing')
    .map(({ flag, takes, words }) => {
      const how = takes === 'file' ? '-f' : `-W '${words}'`;
      return `    ${flag}) how=(${how}) ;;`;
    });
  return `_file_server() {
  local word=\${2#=} before=$3 how=(-d -W '${commands}') IFS=$' \\n' match
  [[ $before == = ]] && before=\${COMP_WORDS[COMP_CWORD-2]}
  [[ $word == -* ]] && how=(-W '${flags.map(({ flag }) => flag).join(' ')}')
  case $before in
    completion) how=(-W '${Object.keys(SHELLS).join(' ')}') ;;
${cases.join('\n')}
  esac
  COMPREPLY=()
  while IFS= read -r match; do COMPREPLY+=("$match"); done < <(compgen "\${how[@]}" -- "$word")
}
complete -o filenames -F _file_server file-server FileServer.ts`;
}

function completeZsh(commands: string): string {
  const flags = listFlags().map(({ flag, help, takes, words }) => {
    if (takes === 'nothing') return `'${flag}[${help}]'`;
    const choices = words ? `(${words})` : ' ';
    const action = takes === 'file' ? '_files' : choices;
    return `'*${flag}${flag.startsWith('--') ? '=' : '+'}[${help}]:value:${action}'`;
  });
  return `#compdef file-server FileServer.ts
_file_server() {
  _arguments -s -S ${flags.join(' \\\n    ')} \\
    '1: :{compadd ${commands}; _files -/}' \\
    '2: :{[[ $line[1] == completion ]] && compadd ${Object.keys(SHELLS).join(' ')}}'
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _file_server "$@"
else compdef _file_server file-server FileServer.ts; fi`;
}

function completeFish(commands: string): string {
  const rules = listFlags().map(({ flag, help, takes, words }) => {
    const name = flag.replace(/^--/, '-l ').replace(/^-(\w)$/, '-s $1');
    const value = { nothing: '', file: ' -rF', text: ` -xa '${words}'` }[takes];
    return `${name}${value} -d '${help}'`;
  });

  const wantsShell = '__fish_seen_subcommand_from completion';
  rules.push(`-fn 'not ${wantsShell}' -a '${commands} (__fish_complete_directories)'`);
  rules.push(`-fn '${wantsShell}' -a '${Object.keys(SHELLS).join(' ')}'`);
  return rules.map((rule) => `complete -c file-server -c FileServer.ts ${rule}`).join('\n');
}
