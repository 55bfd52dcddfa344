# What a host's shell is taught, on its standard input. `starter.py` then calls these one by one.
# Each ends with one `say`, and reads no input but for `take`. Only POSIX tools are used.
#
# A place holds node-HASH for each bundle, and for a while run-ID and new-ID of an upload.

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
start_carried() { export BRAIDCAST_CARRIED="$place/$1"; start "$place/$1/run"; }

# Sets $place to the place of that number. Python and the loader would misread some characters.
at() {
  case $1 in
    1) place=${XDG_CACHE_HOME:-${HOME:-.}/.cache}/braidcast ;;
    2) place=${TMPDIR:-/var/tmp}/braidcast-$user ;;
    3) place=/tmp/braidcast-$user ;;
    4) place=/dev/shm/braidcast-$user ;;
  esac
  case $place in *[:\;$]* | [!/]*) return 1 ;; esac
}

is_ours() { [ -d "$place" ] && [ -O "$place" ] && [ ! -L "$place" ]; }

# look NODE
look() {
  for number in 1 2 3 4; do
    if at $number && is_ours && [ -x "$place/$1/run" ]; then
      touch -c "$place/$1" 2>/dev/null
      [ -z "$claimed" ] || rm -f "$claimed/$mark"
      start_carried "$1"
    fi
  done
  say absent
}

# What an upload needs. Without `head -c`, the shell would take the archive for commands.
lacking() {
  head -c1 </dev/null >/dev/null 2>&1 && tools= || tools=' head'
  for tool in cat chmod gzip mkdir mv rm tar; do
    command -v $tool >/dev/null || tools="$tools $tool"
  done
  say lacking$tools
}

# claim NUMBER RUN HOST. Of the hosts of one run that share a place, the first names itself there.
claim() {
  mark=run-$2 new=new-$2-$3
  if at "$1" && (
    umask 077 && mkdir -p "$place" && is_ours && chmod 700 "$place" && cd "$place" &&
      echo '#!/bin/sh' >"$new" && chmod 700 "$new" && "./$new"
  ) 2>/dev/null </dev/null; then
    claimed=$place; rm -f "$place/$new"
    (set -C; echo "$3" >"$place/$mark") 2>/dev/null
    say claimed "$(cat "$place/$mark" 2>/dev/null)"
  else
    is_ours && rm -f "$place/$new" 2>/dev/null
    say unfit "$place"
  fi
}

# take NODE BYTES SHA256 REPLACE. A node gets its name in one step, once it is whole.
take() {
  place=$claimed; say waiting
  if reason=$( (umask 077; cd "$place" && clear_old; unpack "$@") 2>&1); then
    rm -rf "${place:?}/$new" "$place/$mark"
    start_carried "$1"
  fi
  rm -rf "${place:?}/$new" "$place/$mark"
  say failed "$place ($(printf '%s\n' "$reason" | head -n 1))"
}

unpack() {
  trap 'rm -rf "${place:?}/$new" "$place/$mark"; exit 1' HUP PIPE TERM
  mkdir -p "$place/$new/$1"
  head -c "$2" | { cat >"$place/$new/archive" || { cat >/dev/null; false; }; } || return
  cd "$place/$new/$1" && is_whole "$3" && gzip -dc ../archive | tar xf - || return
  cd "$place" || return
  if [ -d "$1" ] && { [ "$4" = yes ] || [ ! -x "$1/run" ]; }; then mv "$1" "$new/damaged"; fi
  mv "$new/$1" . 2>/dev/null || [ -x "$1/run" ]
}

# Without any tool for SHA-256, gzip's own check must do.
is_whole() {
  for tool in sha256sum 'shasum -a 256' sha256 'openssl dgst -sha256'; do
    case $($tool <../archive 2>/dev/null) in
      *"$1"*) return 0 ;;
      ?*) echo 'it arrived with the wrong SHA-256'; return 1 ;;
    esac
  done
  gzip -t <../archive
}

# Nodes that were not used for a week, all but the three last used, and what uploads left.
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
