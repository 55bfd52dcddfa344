# The functions that a host's shell reads from its standard input. `host.py` calls them one by one.
# Each ends with one `say`, and only `receive…` read input. Only POSIX tools are needed.
#
# A cache folder holds node-HASH for each bundle, and during an upload run-ID and new-ID.

say() { printf '\nbraidcast says: %s\n' "$*"; }

# begin TRY_INSTALLED ARGUMENT...
begin() {
  if [ -t 0 ] || [ -t 1 ]; then
    echo; echo "braidcast: copy-node cannot talk through a terminal; use --rsh 'ssh -T'"; exit 2
  fi
  try_installed=$1; shift; arguments=$*
  [ "$try_installed" = yes ] && command -v braidcast >/dev/null && start braidcast
  user=$(id -u) claimed=
  say system "$(uname -sm)"
}

start() { say starting; exec "$1" $arguments; }
start_bundle() { export BRAIDCAST_BUNDLE="$cache/$1"; start "$cache/$1/run"; }

# Sets $cache to the cache folder of that number.
# It fails for a path that Python or the loader would misread.
select_cache() {
  case $1 in
    1) cache=${XDG_CACHE_HOME:-${HOME:-.}/.cache}/braidcast ;;
    2) cache=${TMPDIR:-/var/tmp}/braidcast-$user ;;
    3) cache=/tmp/braidcast-$user ;;
    4) cache=/dev/shm/braidcast-$user ;;
  esac
  case $cache in *[:\;$]* | [!/]*) return 1 ;; esac
}

is_ours() { [ -d "$cache" ] && [ -O "$cache" ] && [ ! -L "$cache" ]; }

# start_cached NODE
start_cached() {
  for number in 1 2 3 4; do
    if select_cache $number && is_ours && [ -x "$cache/$1/run" ]; then
      touch -c "$cache/$1" 2>/dev/null
      [ -z "$claimed" ] || rm -f "$claimed/$claim_file"
      start_bundle "$1"
    fi
  done
  say absent
}

# Names the missing tools that an upload needs.
# Without `head -c`, the shell would take the archive for commands.
missing_tools() {
  head -c1 </dev/null >/dev/null 2>&1 && tools= || tools=' head'
  for tool in cat chmod gzip mkdir mv rm tar; do
    command -v $tool >/dev/null || tools="$tools $tool"
  done
  say missing$tools
}

# claim NUMBER RUN HOST. Of the hosts of one run that share a folder, the first writes its id there.
claim() {
  claim_file=run-$2 new=new-$2-$3
  if select_cache "$1" && (
    umask 077 && mkdir -p "$cache" && is_ours && chmod 700 "$cache" && cd "$cache" &&
      echo '#!/bin/sh' >"$new" && chmod 700 "$new" && "./$new"
  ) 2>/dev/null </dev/null; then
    claimed=$cache; rm -f "$cache/$new"
    (set -C; echo "$3" >"$cache/$claim_file") 2>/dev/null
    say claimed "$(cat "$cache/$claim_file" 2>/dev/null)"
  else
    is_ours && rm -f "$cache/$new" 2>/dev/null
    say unfit "$cache"
  fi
}

# receive NODE BYTES SHA256 REPLACE. A node gets its name in one step, once it is whole.
receive() {
  cache=$claimed; say waiting
  start_new read_archive "$@"
  rm -rf "${cache:?}/$new" "$cache/$claim_file"
  say failed "$cache ($(printf '%s\n' "$reason" | head -n 1))"
}

read_archive() {
  head -c "$1" | { cat >"$cache/$new/archive" || { cat >/dev/null; false; }; }
}

# start_new GET_ARCHIVE NODE BYTES SHA256 REPLACE. It returns only on failure, with a $reason.
start_new() {
  get_archive=$1; shift
  reason=$( (umask 077; cd "$cache" && clear_old; unpack "$@") 2>&1) || return
  rm -rf "${cache:?}/$new" "$cache/$claim_file"
  start_bundle "$1"
}

# The archive stays with the node, for other hosts.
unpack() {
  trap 'rm -rf "${cache:?}/$new" "$cache/$claim_file"; exit 1' HUP PIPE TERM
  mkdir -p "$cache/$new/$1"
  $get_archive "$2" || return
  cd "$cache/$new/$1" && verify_archive "$3" && gzip -dc ../archive | tar xf - || return
  mv ../archive . && cd "$cache" || return
  if [ -d "$1" ] && { [ "$4" = yes ] || [ ! -x "$1/run" ]; }; then mv "$1" "$new/damaged"; fi
  mv "$new/$1" . 2>/dev/null || [ -x "$1/run" ]
}

# Without any tool for SHA-256, gzip's own check must do, but only for what came through ssh.
verify_archive() {
  case $(sha256_of ../archive) in
    *"$1"*) ;;
    '') [ "$get_archive" = read_archive ] && gzip -t <../archive ;;
    *) echo 'it arrived with the wrong SHA-256'; return 1 ;;
  esac
}

sha256_of() {
  for tool in sha256sum 'shasum -a 256' sha256 'openssl dgst -sha256'; do
    $tool <"$1" 2>/dev/null && return
  done
}

# Fetching from another host needs a tool for SHA-256, and one that can open a connection.
choose_client() {
  command -v wc >/dev/null && [ -n "$(sha256_of /dev/null)" ] || { say unable; return; }
  for client in bash nc; do
    command -v $client >/dev/null && { say client; return; }
  done
  say none
}

# receive_client BYTES. The sender's bash stands in.
receive_client() {
  cache=$claimed client=$claimed/$new/client/run; say waiting
  (
    umask 077; mkdir -p "$cache/$new/client"
    read_archive "$1" && cd "$cache/$new/client" && gzip -dc ../archive | tar xf -
  ) 2>/dev/null
  say received
}

# begin_fetch ADDRESS PORT TOKEN BYTES. One process does it, and the token is on no command line.
begin_fetch() {
  cache=$claimed
  (umask 077; mkdir -p "$cache/$new"; echo "$3" >"$cache/$new/token") 2>/dev/null
  (
    umask 077; ulimit -c 0; ulimit -f $(($4 / 512 + 1)); unset BASH_ENV
    exec <"$cache/$new/token" >"$cache/$new/archive"
    [ "$client" != nc ] || exec nc "$1" "$2"
    exec "$client" --norc -c 'exec 3<>"/dev/tcp/$0/$1" && cat >&3 && exec cat <&3' "$1" "$2"
  ) </dev/null >/dev/null 2>&1 &
  fetcher=$!; say fetching
}

watch_fetch() {
  kill -0 $fetcher 2>/dev/null && state=running || { state=ended; fetcher=; }
  say $state $({ wc -c <"$cache/$new/archive"; } 2>/dev/null)
}

end_fetch() {
  [ -z "$fetcher" ] || { kill $fetcher; wait $fetcher; } 2>/dev/null
  say ended
}

# start_fetched NODE BYTES SHA256 REPLACE
start_fetched() { start_new true "$@"; rm -rf "${cache:?}/$new"; say failed; }

# Removes bundles unused for a week, all but the three last used, and the leftovers of uploads.
clear_old() {
  find node-* -prune -mtime +6 -exec rm -rf {} +
  find new-* run-* -prune -mtime +0 -exec rm -rf {} +
  ls -dt node-* | tail -n +4 | while read -r old; do rm -rf "$old"; done
} 2>/dev/null </dev/null

describe_python() {
  for name in python3 python3.14 python3.13 python3.12 python3.11; do
    for python in "$name" "$HOME/.local/bin/$name"; do
      words=$("$python" -S -c '
import os, platform, sys, sysconfig
assert sys.version_info >= (3, 11) and sys.implementation.name == "cpython"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
try: release = os.confstr("CS_GNU_LIBC_VERSION").split()[1]
except Exception: release = platform.mac_ver()[0] or "-"
print("%d.%d" % sys.version_info[:2], sys.platform, os.uname().machine, release, sys.executable)
' 2>/dev/null </dev/null) && { say python "$words"; return; }
    done
  done
  say none
}
