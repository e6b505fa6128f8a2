#!/bin/sh
# Makes certificates for trying out mutual TLS, and on first use the authority that signs them.
set -eu

fail() {
  printf 'make-certificates: %s\n' "$1" >&2
  exit 2
}

if [ $# -lt 3 ]; then
  cat >&2 <<'USAGE'
usage: make-certificates.sh FOLDER peer NAME HOST...             a server, with every name or IP it is reached by
       make-certificates.sh FOLDER admin NAME
       make-certificates.sh FOLDER read-write NAME [SUBTREE...]  with no subtree, the whole tree
       make-certificates.sh FOLDER read-only NAME [SUBTREE...]
Writes FOLDER/NAME.pem and FOLDER/NAME.key, and FOLDER/ca.pem and FOLDER/ca.key if they are missing.
USAGE
  exit 2
fi
folder=$1 role=$2 name=$3
shift 3

command -v openssl >/dev/null || fail "openssl is not installed"
case $name in
  ca | '' | -* | *[!A-Za-z0-9._-]*) fail "NAME may hold letters, digits, dots, dashes and underscores, and may not be ca" ;;
esac

# Every byte but the plainest, so that no path can add a field to openssl's input.
percent_encode() {
  for byte in $(printf %s "$1" | od -An -v -tx1); do
    case $byte in
      2[d-f] | 3[0-9] | [46][1-9a-f] | [57][0-9a] | 5f) printf %b "\\0$(printf %o "0x$byte")" ;;
      *) printf %%%s "$byte" ;;
    esac
  done
}

names='' usage=clientAuth
case $role in
  peer)
    [ $# -gt 0 ] || fail "a peer needs at least one HOST"
    usage=serverAuth,clientAuth
    for host; do
      case $host in
        '' | *[!A-Za-z0-9.:_-]*) fail "a HOST is a name or an IP address, with no port or brackets" ;;
        *:*:*) names="$names,IP:$host" ;;
        *:*) fail "give each HOST without its port" ;;
        *[!0-9.]*) names="$names,DNS:$host" ;;
        *) names="$names,IP:$host" ;;
      esac
    done
    ;;
  admin) [ $# -eq 0 ] || fail "an admin cannot be confined to subtrees" ;;
  read-write | read-only)
    for subtree; do
      case $subtree in
        /*) names="$names,URI:logcabin:$(percent_encode "$subtree")" ;;
        *) fail "a SUBTREE starts with a slash" ;;
      esac
    done
    ;;
  *) fail "the role must be peer, admin, read-write or read-only" ;;
esac

mkdir -p -- "$folder"
cd -- "$folder"
umask 077
trap 'rm -f "$name.csr" "$name.ext" "$name.key.new" "$name.pem.new"' EXIT

quietly() {
  output=$(openssl "$@" 2>&1) || fail "openssl failed: $output"
}
new_key() {
  quietly req -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes "$@"
}

if [ ! -e ca.pem ]; then
  new_key -x509 -days 3650 -subj "/CN=logcabin-ts trial authority" -keyout ca.key -out ca.pem
  chmod 644 ca.pem
fi
{
  echo "basicConstraints = critical, CA:FALSE"
  echo "extendedKeyUsage = $usage"
  [ -z "$names" ] || echo "subjectAltName = ${names#,}"
} >"$name.ext"
new_key -subj "/OU=$role/CN=$name" -keyout "$name.key.new" -out "$name.csr"
quietly x509 -req -in "$name.csr" -CA ca.pem -CAkey ca.key -set_serial "0x$(openssl rand -hex 16)" -days 365 \
  -extfile "$name.ext" -out "$name.pem.new"
chmod 644 "$name.pem.new"
mv "$name.key.new" "$name.key"
mv "$name.pem.new" "$name.pem"
printf 'Wrote %s/%s.pem and %s.key: role %s, valid for a year.\n' "$folder" "$name" "$name" "$role"
