#!/bin/sh
# Installs the last release from git history into .tools/release, for tests/compatibility.
set -eu
release=cf237ac
cd "$(dirname "$0")/.."
[ "$(cat .tools/release/commit 2>/dev/null)" = $release ] && exit 0
if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
    echo "the release $release is not in this clone's history; run git fetch --unshallow" >&2
    exit 1
fi
rm -rf .tools/release
mkdir -p .tools/release/source
git archive $release | tar -x -C .tools/release/source
.venv/bin/pip install --quiet --no-deps --target .tools/release/site .tools/release/source
echo $release >.tools/release/commit
