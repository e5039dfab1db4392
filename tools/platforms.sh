#!/usr/bin/env bash
# Tests Windows under Wine and Arm Linux under QEMU, and compiles the kernels for macOS on Arm.
# It needs x86-64 Debian, the packages below, and micromamba.
#
#     tools/platforms.sh [windows] [arm] [macos]
#
# Interpreters, libraries, kernels and logs are kept in $PLATFORMS_CACHE. TESTS picks other tests.
# None of this runs MSVC, Apple's compiler or Accelerate, and QEMU keeps x86's order of memory.
set -euo pipefail
cd "$(dirname "$0")/.."
cache=$(realpath -m "${PLATFORMS_CACHE:-build/platforms}")
tools=$cache/tools/bin
export OMP_NUM_THREADS=2 OPENBLAS_NUM_THREADS=1 PYTHONUNBUFFERED=1

packages=(wine wine64 gcc-mingw-w64-x86-64-win32 qemu-user gcc-aarch64-linux-gnu
  libc6-dev-arm64-cross)
everywhere=(tests/kernels/test_paths.py tests/native/test_cholesky.py tests/verify
  tests/backends/test_factors.py tests/tasks/test_fill_oracle.py)

windows() {
  export WINEPREFIX=$here/wine WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="
  interpreter win-64
  rm -f "$here/python/DLLs/_wmi.pyd" # which hangs under Wine
  trap 'wineserver --wait' EXIT
  [ -d "$WINEPREFIX" ] || winecfg -v win10
  # Later releases of NumPy call functions that Wine 8 lacks.
  libraries x86_64-pc-windows-msvc Lib --extra parquet --extra xlsx "numpy<2.3" "scipy<1.16"
  kernels .pyd x86_64-w64-mingw32-gcc -DMS_WIN64= -I "$here/python/include" \
    "$here/python/python312.dll"
  python=(wine "$here/python/python.exe")
  tests tests/kernels tests/native tests/proofs tests/verify tests/backends/test_factors.py \
    tests/tasks/test_{bounds,fill_oracle}.py tests/io/test_output.py tests/cli/test_process.py \
    $(find tests/tasks -name test_compare.py)
  (cd "$here" && rm -f demo.png && "${python[@]}" -m graphrecover.cli demo && test -s demo.png)
}

arm() {
  export QEMU_LD_PREFIX=/usr/aarch64-linux-gnu
  interpreter linux-aarch64
  libraries aarch64-manylinux_2_28 lib/python3.12 --excludes <(echo pyamg) # which has no wheel
  kernels .so aarch64-linux-gnu-gcc -fPIC -I "$here/python/include/python3.12"
  python=(qemu-aarch64 -cpu cortex-a72 "$here/python/bin/python3.12")
  tests "${everywhere[@]}"
}

macos() {
  interpreter osx-arm64 --no-deps
  kernels .so "$tools/python" -m ziglang cc -target aarch64-macos -undefined dynamic_lookup \
    -I "$here/python/include/python3.12"
}

interpreter() {
  [ -d "$here/python" ] || micromamba create --quiet --yes --prefix "$here/python" \
    --channel conda-forge --platform "$@" python=3.12
}

# The dependencies' wheels for platform $1, in the interpreter's folder $2.
libraries() {
  "$tools/uv" pip install --quiet --python "$tools/python" --python-version 3.12 \
    --python-platform "$1" --target "$here/python/$2/site-packages" --only-binary :all: \
    --requirements pyproject.toml pytest "${@:3}"
}

# A copy of the package, with kernels that end in $1 and are compiled by the command that follows.
kernels() {
  local code module built=$here/kernels-$revision
  mkdir -p "$built"
  for code in "$cache/c-$revision"/*.c; do
    module=$built/$(basename "$code" .c)$1
    [ -f "$module" ] || "${@:2}" "${flags[@]}" -shared "$code" -o "$module"
  done
  rm -rf "$here/package" && mkdir "$here/package"
  cp -R src/graphrecover backends/graphrecover_backends "$here/package"
  cp "$built"/*"$1" "$here/package/graphrecover/kernels"
  export PYTHONPATH=$here/package
  echo "$(find "$built" -name "*$1" | wc -l) kernels compiled"
}

tests() {
  # Without this, the tests of kernels that do not load would only be skipped.
  "${python[@]}" -c "from graphrecover.native import cholesky, engine"
  # shellcheck disable=SC2086
  "${python[@]}" -m pytest -q -p no:cacheprovider --durations 10 ${TESTS:-$@}
}

dpkg --status "${packages[@]}" > /dev/null 2>&1 ||
  { echo "First run: apt install ${packages[*]}"; exit 1; }
[ -d "$tools" ] || "${PYTHON:-python3}" -m venv "$cache/tools"
"$tools/python" -m pip install --quiet --disable-pip-version-check cython scipy uv ziglang

read -ra flags < <("$tools/python" -c "import build_kernels as b; print(*b.UNIX_FLAGS)")
revision=$(cat build_kernels.py src/graphrecover/kernels/*.{pyx,pxd,pxi} | sha256sum | cut -c -12)
if [ ! -d "$cache/c-$revision" ]; then
  mkdir -p "$cache/c"
  "$tools/python" -c "import sys, build_kernels as b
for source in b.KERNELS.glob('*.pyx'): b.translate(source, b.Path(sys.argv[1]))" "$cache/c"
  mv "$cache/c" "$cache/c-$revision"
fi

[ $# -gt 0 ] || set -- windows arm macos
failures=0
set +e
for platform in "$@"; do
  here=$cache/$platform log=$cache/$platform.log SECONDS=0 verdict=ok
  (set -e; "$platform") 2>&1 < /dev/null | cat > "$log" # Wine's Python needs a pipe
  [ "${PIPESTATUS[0]}" = 0 ] || verdict="FAILED (see $log)" failures=1
  counts=$(grep -aE '^[0-9]+ (kernels|passed|failed)' "$log" | sed 's/ in [0-9].*//' | paste -sd ';')
  printf '%-8s %4d s  %s: %s\n' "$platform" "$SECONDS" "$verdict" "${counts//;/; }"
done
exit "$failures"
