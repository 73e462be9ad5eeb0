#!/usr/bin/env bash
# Checks, outside the checkout, the three ways in which people get the committed bvdb:
#   1. `cargo install --git` gives a command that runs the demo;
#   2. so do the crates that `cargo package --workspace` builds;
#   3. a new crate that depends on the packaged library compiles and runs the README's Rust example.
#
# With --quick it builds with the dev profile, in the checkout's target folder, and so reuses its dependencies.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CARGO_TARGET_DIR=$work/target CARGO_INCREMENTAL=0
install=(install --quiet)
case "${1:-}" in
    "") ;;
    --quick) CARGO_TARGET_DIR=$root/target install+=(--debug) ;;
    *) echo "usage: $0 [--quick]" >&2 && exit 2 ;;
esac

# Runs the demo with the command installed under $1, in the folder $2.
check_demo() {
    (cd "$2" && "$1/bin/bvdb" -f examples/demo.sql) >"$work/demo.txt"
    grep -q BvTreeScan "$work/demo.txt"
    grep -q 550.00 "$work/demo.txt"
}

git clone --quiet "$root" "$work/clone"
cd "$work"

echo "== cargo install --git"
cargo "${install[@]}" --locked --root "$work/from-git" --git "file://$work/clone" bvdb-cli
check_demo "$work/from-git" "$work/clone"

echo "== cargo package --workspace"
(cd clone && CARGO_TARGET_DIR=$work/packed cargo package --quiet --workspace --locked --no-verify)
rm -f packed/package/bvdb-bench-*
mkdir crates .cargo
for crate in packed/package/*.crate; do
    tar -xzf "$crate" -C crates
done
# The unpacked crates stand in for the registry. A package has no profiles, so the workspace's are repeated.
{
    printf '[profile.dev]\ndebug = false\npackage."*".opt-level = 1\n'
    for folder in crates/*; do
        name=$(basename "${folder%-*}")
        mv "$folder" "crates/$name"
        [ "$name" = bvdb-cli ] || printf '[profile.dev.package.%s]\nopt-level = 0\n[patch.crates-io.%s]\npath = "crates/%s"\n' \
            "$name" "$name" "$name"
    done
} >.cargo/config.toml
(cd crates/bvdb-cli && cargo fetch --quiet)
cargo "${install[@]}" --locked --root "$work/from-crates" --path crates/bvdb-cli
check_demo "$work/from-crates" "$work/crates/bvdb"

echo "== the README's example"
cargo new --quiet --vcs none newcomer
echo "bvdb = \"$(from-crates/bin/bvdb --version | cut -d' ' -f2)\"" >>newcomer/Cargo.toml
awk '/^```rust/ { inside = 1; next } inside && /^```/ { exit } inside' crates/bvdb/README.md >newcomer/src/main.rs
(cd newcomer && cargo run --quiet)

echo "== passed"
