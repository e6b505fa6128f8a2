// Each script passes the line to `logcabin __complete`. The answer's first line is "words", "files" or "programs".
// After "words" comes one candidate on each line, for zsh and fish perhaps with a tab and a description.

const BASH = `# Completion for logcabin. In ~/.bashrc: eval "$(logcabin completion bash)"
_logcabin() {
  local program=logcabin line=\${COMP_LINE:0:COMP_POINT} replaced=\${2-\${COMP_WORDS[COMP_CWORD]}} kind candidate
  command -v logcabin >/dev/null || program=\${COMP_WORDS[0]}
  [[ -n $line ]] || line=\${COMP_WORDS[*]:0:COMP_CWORD+1}
  COMPREPLY=()
  {
    IFS= read -r kind
    while IFS= read -r candidate; do COMPREPLY+=("$candidate"); done
  } < <("$program" __complete -- bash "$line" "$replaced" 2>/dev/null)
  case $kind in
    files) compopt -o default 2>/dev/null ;;
    programs)
      while IFS= read -r candidate; do COMPREPLY+=("$candidate"); done < <(compgen -c -- "$replaced")
      compopt -o filenames 2>/dev/null
      ;;
    words) [[ \${COMPREPLY[0]-} == */ ]] && compopt -o nospace 2>/dev/null ;;
  esac
  return 0
}
complete -F _logcabin logcabin
`;

const ZSH = `#compdef logcabin
# Completion for logcabin. In ~/.zshrc, after compinit: source <(logcabin completion zsh)
_logcabin() {
  local program=logcabin candidate result=1
  local -a answer described directories others
  (( $+commands[logcabin] || $+functions[logcabin] )) || program=\${(Q)words[1]}
  answer=("\${(@f)$("$program" __complete -- zsh "\${words[1,CURRENT-1]} $QIPREFIX$PREFIX" 2>/dev/null)}")
  case $answer[1] in
    files) compset -P '--[^=]#='; _files; return ;;
    programs) _command_names -e; return ;;
  esac
  for candidate in "\${(@)answer[2,-1]}"; do
    case $candidate in
      *$'\\t'*) described+=("\${candidate/$'\\t'/:}") ;;
      */) directories+=("$candidate") ;;
      *) others+=("$candidate") ;;
    esac
  done
  _describe logcabin described && result=0
  compadd -S '' -a directories && result=0
  compadd -a others && result=0
  return result
}
if [[ $funcstack[1] == _logcabin ]]; then
  _logcabin "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
  compdef _logcabin logcabin
fi
`;

const FISH = `# Completion for logcabin. In ~/.config/fish/config.fish: logcabin completion fish | source
function __logcabin_complete
    set -l words (commandline -opc)
    set -l typed (commandline -ct)
    set -l program logcabin
    type -q logcabin; or set program $words[1]
    type -q -- $program; or return
    set words (string escape --no-quoted -- $words)
    set -l answer ($program __complete -- fish "$words $typed" 2>/dev/null)
    switch "$answer[1]"
        case files
            # Fish completes files for a command that it does not know.
            complete -C "__logcabin_unknown $typed"
        case programs
            complete -C "$typed"
        case words
            string join -- \\n $answer[2..]
    end
end
complete -c logcabin -e
complete -c logcabin -f -a '(__logcabin_complete)'
`;

export const SCRIPTS = { bash: BASH, zsh: ZSH, fish: FISH } as const;
export type Shell = keyof typeof SCRIPTS;
