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

# Where the scripts keep the tools that they install.
tools=$(realpath -m "${CARGO_TARGET_DIR:-target}/tools")

# Installs NAME@VERSION with Cargo into $tools/bin, and puts that on the PATH.
need_cargo_tool() {
    cargo install -q --locked --debug --root "$tools" "$1"
    [[ :$PATH: = *:$tools/bin:* ]] || PATH=$tools/bin:$PATH
}

# Installs these Python packages into the tools' own environment, at $tools/python.
need_python_packages() {
    need_packages python3-venv
    python3 -m venv "$tools/python"
    "$tools/python/bin/pip" install -q "$@"
}

# Installs these npm packages, and no others, into $tools/FOLDER/node_modules.
need_node_packages() {
    command -v npm >/dev/null || need_packages npm
    mkdir -p "$tools/$1"
    npm install --prefix "$tools/$1" --silent --ignore-scripts --no-audit --no-fund --no-save "${@:2}"
}

# Crates that depend on ours, beside sqlx and on the oldest SQLite that it allows.
# shellcheck disable=SC2034
dependents=(handlers/axum-shop tests/oldest)

# What handlers/receiver.js needs.
# shellcheck disable=SC2034
receiver_packages=(standardwebhooks@1 node-sqlite3-wasm@0.8)
