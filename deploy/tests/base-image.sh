#!/usr/bin/env bash
# Makes the Debian image that the tests build on, without a container registry, and prints its name.
#
# It is this machine's own release, from its own apt mirror, so binaries that were compiled here run in it.
# It needs root. A second call waits for the first, and then does nothing.
set -euo pipefail

suite=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
image=yoredb-test-base:$suite

exec 9<"$0"
flock 9

if ! docker image inspect "$image" >/dev/null 2>&1; then
    # shellcheck disable=SC2016 # apt expands it.
    mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $suite" 'Component: main' | sed -n 1p)
    if [[ -z $mirror ]]; then
        echo "apt has no source for $suite/main" >&2
        exit 1
    fi
    root=$(mktemp -d)
    trap 'rm -rf --one-file-system "$root"' EXIT
    chmod 755 "$root"
    debootstrap --variant=minbase "$suite" "$root" "$mirror" >&2
    rm -rf "$root"/var/cache/apt/archives/*.deb "$root"/var/lib/apt/lists/* "$root"/usr/share/{doc,locale,man}
    tar -C "$root" -c . | docker import - "$image" >&2
fi
echo "$image"
