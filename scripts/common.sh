# shellcheck shell=bash
# Sourced by the other scripts: goes to the top of the repository, and installs what is missing.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Only where needed: a changed PATH makes Cargo build the C dependencies again.
[[ :$PATH: = *:/usr/sbin:* ]] || PATH=$PATH:/usr/sbin
command -v cargo >/dev/null || PATH=$PATH:$HOME/.cargo/bin

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs those of these Debian packages that are not there yet.
need_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "This is not Debian; going on in the hope that these are installed: $*" >&2
        return
    fi
    local package missing=()
    for package; do
        dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null | grep -qx installed || missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] && return
    echo "Installing ${missing[*]}" >&2
    as_root apt-get -qq update
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq install -y --no-install-recommends "${missing[@]}" >/dev/null
}

need_rust() {
    command -v cc >/dev/null || need_packages build-essential
    command -v cargo >/dev/null && return
    need_packages curl ca-certificates
    echo "Installing Rust with rustup" >&2
    curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path
}
