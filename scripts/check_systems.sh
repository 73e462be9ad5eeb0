#!/usr/bin/env bash
# Checks bvdb for other systems, from x86-64 Debian 12. Each argument is a step; with none, the first three run.
#
#   windows, macos   type-check the whole workspace, with its tests, examples and all features
#   linux32          type-check the storage and its tests for 32-bit glibc
#   wine             run the storage, tree and command tests as a Windows build, under Wine
#   qemu             run the same tests as an aarch64 Linux build, under qemu-user
#
# Arguments after `--` go to `cargo test` in place of those tests: `wine -- -p bvdb-storage --test pager shrinking`.
#
# It needs cargo and apt, and root if a Debian package is missing. The standard library is built for each target from
# Debian's sources, with Debian's compiler, which is unpacked under target/systems and leaves the installed one alone.
# The type checks leave out only the C code of two dependencies, zstd and the tests' SQLite.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/target/systems
sysroot=$work/rust/usr

# Installs those of the named Debian packages that are missing.
install_packages() {
    local package missing=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0

    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# The dependencies of package $1 whose names match $2.
dependencies() {
    apt-cache depends "$1" | awk -v pattern="$2" '$1 == "Depends:" && $2 ~ pattern { print $2 }'
}

unpack_compiler() {
    [ ! -d "$sysroot" ] || return 0

    apt-get update -qq
    local runtime package
    runtime=$(dependencies libstd-rust-web-dev '^libstd-rust-web')
    install_packages gcc libc6-dev "$(dependencies "$runtime" '^libllvm')"

    # The folder gets its name last, so that an interrupted run starts again.
    rm -rf "$work/unpacking"
    mkdir -p "$work/unpacking"
    (cd "$work/unpacking" && apt-get download -qq rustc-web rust-web-src libstd-rust-web-dev "$runtime")
    for package in "$work"/unpacking/*.deb; do
        dpkg-deb --extract "$package" "$work/unpacking"
        rm "$package"
    done
    mv "$work/unpacking" "$work/rust"
}

# Runs the cargo command $1 for the target $2. Of the dependencies, only the page checksum is worth optimising.
cross() {
    cargo "$1" --locked -Zbuild-std --target "$2" --target-dir "$work/$1" \
        --config 'profile.dev.package."*".opt-level = 0' --config 'profile.dev.package.crc32fast.opt-level = 1' "${@:3}"
}

# Nothing is linked, so zstd's build script is skipped, and SQLite's is told that the library exists already.
check_workspace() {
    LIBSQLITE3_SYS_USE_PKG_CONFIG=1 SQLITE3_LIB_DIR=$work \
        cross check "$1" --config "target.$1.zstd.rustc-link-lib = []" --workspace --all-targets --all-features
}

test_under_wine() {
    install_packages gcc-mingw-w64-x86-64-win32 wine wine64
    local target=x86_64-pc-windows-gnu object

    # Every MinGW program starts with these two objects, which cargo does not build with the standard library.
    local objects=$sysroot/lib/rustlib/$target/lib
    mkdir -p "$objects"
    for object in rsbegin rsend; do
        [ -f "$objects/$object.o" ] || "$RUSTC" --target $target --emit obj -o "$objects/$object.o" \
            "$sysroot/lib/rustlib/src/rust/library/rtstartup/$object.rs"
    done

    # Rust takes random bytes from ProcessPrng, which Wine 8 lacks. RtlGenRandom does the same.
    mkdir -p "$work/dlls"
    x86_64-w64-mingw32-gcc -shared -o "$work/dlls/bcryptprimitives.dll" -x c - <<'C'
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *bytes, SIZE_T count) { return RtlGenRandom(bytes, count); }
C

    # The overrides keep Wine from fetching .NET and a browser, and from making desktop menus.
    WINEPREFIX=$work/wine WINEPATH=$work/dlls WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml,winemenubuilder.exe=' \
        LC_ALL=C.UTF-8 CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine \
        cross test $target --no-fail-fast "${tests[@]}"
}

test_under_qemu() {
    install_packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user

    # The kernel cannot start an aarch64 program, so tests that start one go through BVDB_TEST_RUNNER.
    local runner='qemu-aarch64 -L /usr/aarch64-linux-gnu'
    BVDB_TEST_RUNNER=$runner CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=$runner \
        CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
        cross test aarch64-unknown-linux-gnu --no-fail-fast "${tests[@]}"
}

steps=()
tests=(-p bvdb-storage -p bvdb-index -p bvdb-cli --tests)
while [ $# -gt 0 ]; do
    case $1 in
        windows | macos | linux32 | wine | qemu) steps+=("$1") && shift ;;
        --) tests=("${@:2}") && break ;;
        *) echo "usage: $0 [windows] [macos] [linux32] [wine] [qemu] [-- arguments of cargo test]" >&2 && exit 2 ;;
    esac
done
[ ${#steps[@]} -gt 0 ] || steps=(windows macos linux32)

unpack_compiler
export RUSTC=$sysroot/bin/rustc RUSTC_BOOTSTRAP=1 CARGO_INCREMENTAL=0
export LD_LIBRARY_PATH=$sysroot/lib/x86_64-linux-gnu${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
"$RUSTC" --version

for step in "${steps[@]}"; do
    printf '\n== %s (at %s s)\n' "$step" "$SECONDS"
    case $step in
        windows) check_workspace x86_64-pc-windows-msvc ;;
        macos) check_workspace aarch64-apple-darwin ;;
        linux32) cross check i686-unknown-linux-gnu -p bvdb-storage --all-targets ;;
        wine) test_under_wine ;;
        qemu) test_under_qemu ;;
    esac
done
printf '\n== passed in %s s\n' "$SECONDS"
