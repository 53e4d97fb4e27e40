name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - name: Keep the control plane's programs
        uses: actions/cache@v4
        with:
          path: ~/.cache/fogmarket/tools
          key: tools-${{ hashFiles('operator/fogmarket/sandbox/gomod/**', 'operator/fogmarket/sandbox/recipes.py') }}
      - run: .ci/run

  kind:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: azure/setup-helm@v4
      - uses: helm/kind-action@v1
        with:
          install_only: true
      - run: examples/kind/up.sh
      - name: Every service gets a share
        run: kubectl --context kind-fogmarket wait fogservices --all -A --for=condition=Allocated --timeout=3m
      - if: failure()
        run: kubectl --context kind-fogmarket -n fogmarket logs -l app.kubernetes.io/name=fogmarket --all-containers --tail=200

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [checks, kind]
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v5
      - uses: azure/setup-helm@v4
      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - name: Name the release
        id: release
        run: |
          version=${GITHUB_REF_NAME#v}
          if ! grep -qxF "appVersion: $version" helm/fogmarket/Chart.yaml; then
            echo "::error::The chart's appVersion is not $version."
            exit 1
          fi
          echo "version=$version" >> "$GITHUB_OUTPUT"
          echo "registry=ghcr.io/${GITHUB_REPOSITORY_OWNER,,}" >> "$GITHUB_OUTPUT"
      - uses: docker/login-action@v3
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - name: Publish the image
        uses: docker/build-push-action@v6
        with:
          context: .
          platforms: linux/amd64,linux/arm64
          push: true
          tags: ${{ steps.release.outputs.registry }}/fogmarket:${{ steps.release.outputs.version }}
      - name: Publish the chart, which names that image
        env:
          REGISTRY: ${{ steps.release.outputs.registry }}
          VERSION: ${{ steps.release.outputs.version }}
          TOKEN: ${{ github.token }}
        run: |
          sed -i "s|^  repository: fogmarket$|  repository: $REGISTRY/fogmarket|" helm/fogmarket/values.yaml
          helm package helm/fogmarket --version "$VERSION"
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$TOKEN"
          helm push "fogmarket-$VERSION.tgz" "oci://$REGISTRY/charts"
