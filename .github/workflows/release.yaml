name: Release

on:
  push:
    tags: ["v*"]

permissions: {}

defaults:
  run:
    shell: bash

jobs:
  names:
    runs-on: ubuntu-24.04
    timeout-minutes: 5
    outputs:
      version: ${{ steps.names.outputs.version }}
      repository: ${{ steps.names.outputs.repository }}
    steps:
      - name: Derive the version and the registry path
        id: names
        # Helm wants a semantic version, and an image tag cannot hold its +build part.
        run: |
          number='(0|[1-9][0-9]*)'
          if [[ ! $GITHUB_REF_NAME =~ ^v$number\.$number\.$number(-[0-9A-Za-z]+([.-][0-9A-Za-z]+)*)?$ ]]; then
            echo "the tag must look like v1.2.3 or v1.2.3-rc.1" >&2
            exit 1
          fi
          echo "version=${GITHUB_REF_NAME#v}" >>"$GITHUB_OUTPUT"
          echo "repository=ghcr.io/${GITHUB_REPOSITORY,,}" >>"$GITHUB_OUTPUT"

  image:
    needs: names
    strategy:
      matrix:
        include:
          - {architecture: amd64, runner: ubuntu-24.04}
          - {architecture: arm64, runner: ubuntu-24.04-arm}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    permissions:
      contents: read
      packages: write
    env:
      IMAGE: ${{ needs.names.outputs.repository }}:${{ needs.names.outputs.version }}-${{ matrix.architecture }}
      RUSTUP_TOOLCHAIN: "1.95"
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Build the image
        run: |
          rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --no-self-update
          make image IMAGE="$IMAGE"
      # Logs in only now, to keep the token from the build scripts of dependencies.
      - name: Push the image
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker push "$IMAGE"

  publish:
    needs: [names, image]
    # Its helm, kubectl and gh spare this job, which can write, any third-party action.
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
      packages: write
    env:
      VERSION: ${{ needs.names.outputs.version }}
      REPOSITORY: ${{ needs.names.outputs.repository }}
      IMAGE: ${{ needs.names.outputs.repository }}:${{ needs.names.outputs.version }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Package the chart and the install file
        run: |
          sed -i "s|^image: .*|image: $IMAGE|" manifests/chart/values.yaml
          helm package manifests/chart --version "$VERSION" --app-version "$VERSION" --destination dist
          manifests/render >manifests/install/terrace.yaml
          kubectl kustomize manifests/install >dist/install.yaml
          grep -qF "image: $IMAGE" dist/install.yaml
      - name: Push the multi-architecture image and the chart
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker buildx imagetools create --tag "$IMAGE" "$IMAGE-amd64" "$IMAGE-arm64"
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          helm push "dist/terrace-$VERSION.tgz" "oci://$REPOSITORY/charts"
      - name: Attach them to the release
        env:
          GH_TOKEN: ${{ github.token }}
        # The release exists already if the tag was made with it, or if this job runs again.
        run: |
          if gh release view "$GITHUB_REF_NAME" >/dev/null 2>&1; then
            gh release upload "$GITHUB_REF_NAME" dist/* --clobber
          else
            flags=(--verify-tag --generate-notes)
            [[ $VERSION != *-* ]] || flags+=(--prerelease)
            gh release create "$GITHUB_REF_NAME" dist/* "${flags[@]}"
          fi
