#!/bin/sh
# Makes certificates for trying out mutual TLS, and on first use the authority that signs them. Also revokes them.
set -eu

fail() {
  printf 'make-certificates: %s\n' "$1" >&2
  exit 2
}

if [ $# -lt 3 ] && [ "${2-}" != revoke ]; then
  cat >&2 <<'USAGE'
usage: make-certificates.sh FOLDER peer NAME HOST...             a server, with every name or IP it is reached by
       make-certificates.sh FOLDER admin NAME
       make-certificates.sh FOLDER read-write NAME [SUBTREE...]  with no subtree, the whole tree
       make-certificates.sh FOLDER read-only NAME [SUBTREE...]
       make-certificates.sh FOLDER revoke [NAME...]              every certificate made so far under each name
Writes FOLDER/NAME.pem and FOLDER/NAME.key, and FOLDER/ca.pem and FOLDER/ca.key if they are missing.
A certificate is valid for 365 days, or for $DAYS.
FOLDER/ca.crl is the revocation list. It is good for a year, and revoke with no NAME renews it.
USAGE
  exit 2
fi
folder=$1 role=$2
shift 2

command -v openssl >/dev/null || fail "openssl is not installed"

check_name() {
  case $1 in
    ca | '' | -* | *[!A-Za-z0-9._-]*) fail "NAME may hold letters, digits, dots, dashes and underscores, and may not be ca" ;;
  esac
}

quietly() {
  output=$(openssl "$@" 2>&1) || fail "openssl failed: $output"
}

is_ours() {
  openssl verify -no_check_time -CAfile ca.pem "./$1" >/dev/null 2>&1
}

# ca.records holds a copy of each certificate, since a renewal overwrites NAME.pem, and openssl's record of revocations.
open_records() {
  [ ! -e ca.records/openssl.cnf ] || return 0
  [ ! -e ca.crl ] || fail "$folder/ca.records is missing, so a new list would forget what ca.crl revokes; restore it"
  mkdir -p ca.records
  for file in *.pem; do
    if [ "$file" != ca.pem ] && is_ours "$file"; then cp -- "$file" "ca.records/${file%.pem}@first.pem"; fi
  done
  : >ca.records/index
  echo 01 >ca.records/number
  printf '%s\n' '[ca]' 'default_ca = trial' '[trial]' 'certificate = ca.pem' 'private_key = ca.key' \
    'database = ca.records/index' 'crlnumber = ca.records/number' 'unique_subject = no' 'default_md = sha256' \
    'default_crl_days = 365' >ca.records/openssl.cnf
}

write_list() {
  quietly ca -config ca.records/openssl.cnf -gencrl -out ca.records/new.crl
  chmod 644 ca.records/new.crl
  mv ca.records/new.crl ca.crl
}

if [ "$role" = revoke ]; then
  [ -e "$folder/ca.key" ] || fail "$folder holds no authority: there is no ca.key"
  cd -- "$folder"
  umask 077
  for name; do
    check_name "$name"
    [ -e "$name.pem" ] || ls ca.records/"$name"@*.pem >/dev/null 2>&1 || fail "$folder has no certificate named $name"
  done
  open_records
  for name; do
    for file in "$name.pem" ca.records/"$name"@*.pem; do
      [ -e "$file" ] || continue
      is_ours "$file" || fail "$folder/$file is not from this authority"
      quietly x509 -in "$file" -noout -serial
      grep -q "${output#serial=}" ca.records/index || quietly ca -config ca.records/openssl.cnf -revoke "$file"
    done
  done
  write_list
  printf 'Wrote %s/ca.crl, with %s revoked. Copy it to tlsCrlFile on every server.\n' "$folder" "$(grep -c ^R ca.records/index)"
  exit
fi

name=$1
shift
check_name "$name"
days=${DAYS:-365}
case $days in
  0* | *[!0-9]* | ?????*) fail "DAYS must be a whole number from 1 to 9999" ;;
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

new_key() {
  quietly req -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes "$@"
}

if [ ! -e ca.pem ]; then
  [ ! -e ca.key ] || fail "$folder has ca.key but no ca.pem; restore it, or name a new folder for a new authority"
  # A name of its own, so that messages tell it from the authority that it replaces.
  new_key -x509 -days 3650 -subj "/CN=logcabin-ts trial authority $(openssl rand -hex 4)" -keyout ca.key -out ca.pem
  chmod 644 ca.pem
  rm -rf ca.crl ca.records
fi
open_records
[ -e ca.crl ] || write_list
{
  echo "basicConstraints = critical, CA:FALSE"
  echo "authorityKeyIdentifier = keyid"
  echo "extendedKeyUsage = $usage"
  [ -z "$names" ] || echo "subjectAltName = ${names#,}"
} >"$name.ext"
new_key -subj "/OU=$role/CN=$name" -keyout "$name.key.new" -out "$name.csr"
serial=$(openssl rand -hex 16)
quietly x509 -req -in "$name.csr" -CA ca.pem -CAkey ca.key -set_serial "0x$serial" -days "$days" \
  -extfile "$name.ext" -out "$name.pem.new"
chmod 644 "$name.pem.new"
cp "$name.pem.new" "ca.records/$name@$serial.pem"
mv "$name.key.new" "$name.key"
mv "$name.pem.new" "$name.pem"
term="$days days"
[ "$days" != 365 ] || term="a year"
printf 'Wrote %s/%s.pem and %s.key: role %s, valid for %s.\n' "$folder" "$name" "$name" "$role" "$term"
