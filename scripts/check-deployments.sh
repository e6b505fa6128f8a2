#!/usr/bin/env bash
# Has Compose check config/compose.yaml, and a real Kubernetes control plane on loopback take config/kubernetes.yaml.
# There is no node, so pods are created and never run; test/deploy/ runs them.
# It needs etcd, openssl, node and micromamba, which installs the rest in a temporary folder.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
started=()
finish() {
  local status=$?
  if [ ${#started[@]} -gt 0 ]; then
    kill -KILL "${started[@]}" || true
    wait "${started[@]}" || true
  fi 2>/dev/null
  [ "$status" -eq 0 ] || tail -n 15 "$work"/*.log >&2 || true
  rm -rf "$work"
}
trap finish EXIT

start() {
  "$@" >"$work/$1.log" 2>&1 &
  started+=($!)
}

fail() {
  echo "failed: $*" >&2
  exit 1
}

# Runs a command until it prints the first argument.
until_prints() {
  local wanted=$1 deadline=$((SECONDS + 120)) printed
  shift
  until printed=$("$@" 2>&1) && [ "$printed" = "$wanted" ]; do
    [ "$SECONDS" -lt "$deadline" ] || fail "'$*' printed '$printed', not '$wanted'"
    sleep 0.2
  done
}

# Runs the manual's block of commands that has this text.
follow_manual() {
  local block
  block=$(awk -v RS='```' -v text="$1" '/^sh\n/ && index($0, text) { print substr($0, 4) }' docs/containers.md)
  [ -n "$block" ] || fail "the manual has no commands with '$1'"
  timeout 120 bash -euo pipefail -c "$block"
}

micromamba create --yes --quiet --prefix "$work/tools" --override-channels --channel conda-forge \
  kubernetes-server=1.34 kubernetes-client=1.34 docker-compose
# Only these, since that folder may have its own openssl too.
mkdir "$work/path" && ln -s "$work"/tools/bin/{kube*,docker-compose} "$work/path"
export PATH="$work/path:$PATH"

complaints=$(docker-compose --file config/compose.yaml config --quiet 2>&1) || fail "$complaints"
[ -z "$complaints" ] || fail "$complaints"
echo "Compose accepts config/compose.yaml."

read -r etcd_port peer_port api_port < <(node -e '
  const servers = [0, 1, 2].map(() => net.createServer().listen(0, "127.0.0.1"));
  Promise.all(servers.map((server) => events.once(server, "listening"))).then(() => {
    const ports = servers.map((server) => server.address().port);
    for (const server of servers) server.close();
    console.log(ports.join(" "));
  });')
etcd_url=http://127.0.0.1:$etcd_port
peer_url=http://127.0.0.1:$peer_port
token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" >"$work/tokens.csv"
openssl genrsa -out "$work/accounts.key" 2048 2>/dev/null

start etcd --data-dir "$work/etcd" --listen-client-urls "$etcd_url" --advertise-client-urls "$etcd_url" \
  --listen-peer-urls "$peer_url" --initial-advertise-peer-urls "$peer_url" --initial-cluster "default=$peer_url"
start kube-apiserver --etcd-servers "$etcd_url" --bind-address 127.0.0.1 --secure-port "$api_port" \
  --advertise-address 127.0.0.1 --endpoint-reconciler-type none --service-cluster-ip-range 192.0.2.0/24 \
  --cert-dir "$work/certificates" --token-auth-file "$work/tokens.csv" --authorization-mode RBAC \
  --service-account-issuer check --service-account-key-file "$work/accounts.key" \
  --service-account-signing-key-file "$work/accounts.key"

# From here on, kubectl knows of no cluster but this one.
export KUBECONFIG=$work/kubeconfig KUBECACHEDIR=$work/cache
cat >"$KUBECONFIG" <<END
clusters: [{name: check, cluster: {server: "https://127.0.0.1:$api_port", certificate-authority: certificates/apiserver.crt}}]
users: [{name: check, user: {token: "$token"}}]
contexts: [{name: check, context: {cluster: check, user: check, namespace: check}}]
current-context: check
END
until_prints ok kubectl get --raw /readyz
start kube-controller-manager --kubeconfig "$KUBECONFIG" --secure-port 0 --leader-elect=false \
  --controllers statefulset,deployment,replicaset,disruption,serviceaccount,pvc-protection

kubectl create namespace check
kubectl label namespace check pod-security.kubernetes.io/{enforce,warn}=restricted
strictly=(kubectl apply --dry-run=server --validate=strict --warnings-as-errors -f -)
"${strictly[@]}" <config/kubernetes.yaml
for mistake in s/publishNotReadyAddresses/publishUnreadyAddresses/ '/allowPrivilegeEscalation/d'; do
  if sed "$mistake" config/kubernetes.yaml | "${strictly[@]}" &>/dev/null; then fail "the mistake $mistake was accepted"; fi
done

IMAGE=example.invalid/logcabin-ts:1 follow_manual "kubectl apply"
field() { kubectl get "$1" --output "jsonpath=$2" "${@:3}"; }
[[ $(field secret/logcabin-gateway '{.data.token}' | base64 -d) =~ ^[0-9a-f]{64}$ ]] || fail "the secret holds no token"

# No pod is ready, so all three servers exist only if none waits for another.
until_prints "logcabin-0.logcabin logcabin-1.logcabin logcabin-2.logcabin " \
  field pods '{range .items[*]}{.spec.hostname}.{.spec.subdomain} {end}' --selector app.kubernetes.io/component=server
until_prints "$(echo example.invalid/logcabin-ts:1{,,,,})" field pods '{.items[*].spec.containers[*].image}'
until_prints "2/3 1/2 " field poddisruptionbudgets '{range .items[*]}{.status.desiredHealthy}/{.status.expectedPods} {end}'

lost=(persistentvolumeclaim/data-logcabin-1 pod/logcabin-1)
kubectl annotate "${lost[@]}" old=yes
follow_manual "kubectl delete"
for object in "${lost[@]}"; do until_prints "" field "$object" '{.metadata.annotations.old}'; done

echo "$(kube-apiserver --version) accepts config/kubernetes.yaml, and creates its pods."
