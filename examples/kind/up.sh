#!/usr/bin/env bash
# From nothing to a kind cluster with fogmarket, Prometheus, Grafana and three teams.
# Run it again to deploy a changed checkout. CLUSTER names the cluster.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=$(cd "$here/../.." && pwd)
cluster=${CLUSTER:-fogmarket}
context=kind-$cluster

for program in docker kind kubectl helm; do
  if ! command -v "$program" >/dev/null; then
    echo "error: $program is not installed" >&2
    exit 1
  fi
done

# Never the current context, which may be another cluster.
kube() { kubectl --context "$context" "$@"; }

clusters=$(kind get clusters)
if grep -qxF -- "$cluster" <<<"$clusters"; then
  kind export kubeconfig --name "$cluster"
else
  kind create cluster --name "$cluster" --config "$here/cluster.yaml" --wait 5m
fi

# A tag that follows the content makes a second run replace the pods.
docker build --tag fogmarket:kind "$root"
id=$(docker image inspect --format '{{.Id}}' fogmarket:kind)
id=${id#sha256:}
tag=kind-${id:0:12}
docker tag fogmarket:kind "fogmarket:$tag"
kind load docker-image --name "$cluster" "fogmarket:$tag"

kube apply -f "$here/monitoring.yaml"
kube -n monitoring create configmap fogmarket-alerts --dry-run=client -o yaml \
  --from-file="$root/helm/fogmarket/files/alerts.yaml" | kube apply -f -

helm upgrade --install fogmarket "$root/helm/fogmarket" --kube-context "$context" \
  --namespace fogmarket --create-namespace --values "$here/values.yaml" \
  --set-string "image.tag=$tag" --wait --timeout 10m

kube apply -f "$here/teams.yaml"
for deployment in prometheus grafana; do
  kube -n monitoring rollout status "deployment/$deployment" --timeout 10m
done

cat <<EOF

See the shares, and change one:
  kubectl --context $context get fogservices -A
  kubectl --context $context -n team-a patch fogservice video --type merge -p '{"spec":{"budget":4}}'
Watch the prices at http://localhost:3000/d/fogmarket:
  kubectl --context $context -n monitoring port-forward service/grafana 3000
Remove it all:
  kind delete cluster --name $cluster
EOF
