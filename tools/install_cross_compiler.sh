#!/bin/sh
# Unpacks Debian's GCC for arm64 into .tools/, unless it is on the PATH already. It needs no root.
set -eu
folder="$(cd "$(dirname "$0")/.." && pwd)/.tools/arm64"
PATH="$PATH:$folder/bin"
if command -v aarch64-linux-gnu-gcc >/dev/null || ! command -v apt-get >/dev/null; then
    exit 0
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/lists/partial" "$work/archives/partial" "$folder/bin"
apt() {
    apt-get -qq -o Dir::State::lists="$work/lists" -o Dir::Cache="$work" -o Debug::NoLocking=1 \
        -o APT::Sandbox::User="$(id -un)" "$@"
}
apt update || true # one broken source need not matter, and the download says if it does
apt install --download-only --no-install-recommends gcc-aarch64-linux-gnu libc6-dev-arm64-cross
for package in "$work"/archives/*.deb; do
    dpkg-deb --extract "$package" "$folder"
done

# The assembler's own libraries are in the folder too.
cat >"$folder/bin/aarch64-linux-gnu-gcc" <<'END'
#!/bin/sh
usr="$(dirname "$0")/../usr"
LD_LIBRARY_PATH="$usr/lib/$(uname -m)-linux-gnu" exec "$usr/bin/aarch64-linux-gnu-gcc" "$@"
END
chmod +x "$folder/bin/aarch64-linux-gnu-gcc"
