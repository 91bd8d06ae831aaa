#!/bin/sh
# Installs the package outside the checkout by each route and on each newer Python, and runs
# `sc3 demo` there. For Windows and macOS it only checks that every dependency has a wheel.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
"${PYTHON:-python3}" -m venv venv

run_demo() { # the environment, whether the kernel is compiled
    "$1/bin/sc3" demo
    "$1/bin/python" -c "from sc3._core.kernel import NAME; assert (NAME != 'numpy') is $2, NAME"
}

check() { # ROUTE, whether the kernel is compiled, what to install
    echo "== $1"
    venv/bin/pip install --quiet --no-cache-dir --no-compile "$3"
    run_demo venv "$2"
    venv/bin/pip uninstall --quiet --yes sc3-edge
}

uv() {
    venv/bin/uv --quiet --no-python-downloads "$@"
}

minor_version() {
    "$1" -c 'import sys; print(sys.version_info[1])' 2>/dev/null
}

pythons() { # those on the PATH, and pyenv's
    for minor in $(seq 12 30); do command -v "python3.$minor" || true; done
    if command -v pyenv >/dev/null; then ls -d "$(pyenv root)"/versions/3.*/bin/python3 || true; fi
}

venv/bin/pip install --quiet "$(grep '^uv==' "$root/requirements-dev.txt")"
uv build --python venv/bin/python --out-dir dist "$root" # the sdist, and then a wheel from it
check "a wheel built from the sdist" True dist/*.whl
check "a git URL" True "git+file://$root"

oldest=$(minor_version venv/bin/python)
pythons | while read -r python; do
    minor=$(minor_version "$python") || continue # a pyenv shim for a version that is not active
    if [ "$minor" -le "$oldest" ] || [ -d "venv-3.$minor" ]; then continue; fi
    echo "== the wheel on Python 3.$minor"
    uv venv --python "$python" "venv-3.$minor"
    uv pip install --python "venv-3.$minor" dist/*.whl
    run_demo "venv-3.$minor" True </dev/null
done

for platform in x86_64-pc-windows-msvc aarch64-apple-darwin x86_64-apple-darwin; do
    echo "== the dependencies for $platform"
    uv pip compile "$root/pyproject.toml" --all-extras --only-binary :all: \
        --python venv/bin/python --python-platform "$platform" >/dev/null
done

export CC=false
check "the sdist, with no compiler" False dist/*.tar.gz
