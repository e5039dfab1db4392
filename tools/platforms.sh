#!/usr/bin/env bash
# Tests Windows under Wine and Arm Linux under QEMU, and compiles the kernels for macOS on Arm.
# It needs x86-64 Debian, the packages below, and micromamba.
#
#     tools/platforms.sh [windows] [arm] [macos]
#
# Interpreters, libraries, kernels and logs are kept in $PLATFORMS_CACHE. TESTS picks other tests.
# None of this runs MSVC, Apple's compiler or Accelerate, and QEMU keeps x86's memory ordering.
set -euo pipefail
cd "$(dirname "$0")/.."
cache=$(realpath -m "${PLATFORMS_CACHE:-build/platforms}")
tools=$cache/tools/bin
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 # unless a test asks for more
unset PYTHONPATH CI GRAPHRECOVER_DATA # so the tests of CHOLMOD and of public graphs are skipped

packages=(wine wine64 gcc-mingw-w64-x86-64-win32 qemu-user gcc-aarch64-linux-gnu
  libc6-dev-arm64-cross)

windows() {
  export WINEPREFIX=$here/wine WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="
  site=$here/python/Lib/site-packages python=(wine "$here/python/python.exe")
  interpreter win-64
  trap 'wineserver --kill || true' EXIT
  [ -d "$WINEPREFIX" ] || winecfg -v win10
  # Wine 8 cannot run Python's _wmi or the newest NumPy, and lacks one function that Rust calls.
  rm -f "$here/python/DLLs/_wmi.pyd"
  libraries x86_64-pc-windows-msvc --extra parquet --extra xlsx "numpy<2.3" "scipy<1.16"
  printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > "$here/random.def"
  x86_64-w64-mingw32-gcc -shared "$here/random.def" \
    -o "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll"
  kernels .pyd x86_64-w64-mingw32-gcc -DMS_WIN64= -I "$here/python/include" \
    "$here/python/python312.dll"
  tests tests/{kernels,native,proofs,verify} tests/backends/test_factors.py \
    tests/tasks/test_{bounds,compare,fill_oracle}.py tests/io/test_output.py tests/cli/test_process.py
  rm -f "$here/demo.png"
  "${python[@]}" -m graphrecover.cli demo --output "$here/demo.png"
  test -s "$here/demo.png" && echo "1 demo drawn"
}

arm() {
  export QEMU_LD_PREFIX=/usr/aarch64-linux-gnu
  site=$here/python/lib/python3.12/site-packages
  python=(qemu-aarch64 -cpu cortex-a72 "$here/python/bin/python3.12")
  interpreter linux-aarch64
  echo pyamg > "$here/no-wheel.txt"
  libraries aarch64-manylinux_2_28 --excludes "$here/no-wheel.txt"
  kernels .so aarch64-linux-gnu-gcc -fPIC -I "$here/python/include/python3.12"
  tests tests/kernels/test_paths.py tests/backends/test_factors.py tests/verify/test_rounding.py
}

macos() {
  site=$here/python/lib/python3.12/site-packages
  interpreter osx-arm64 --no-deps
  kernels .so "$tools/python" -m ziglang cc -target aarch64-macos -undefined dynamic_lookup \
    -I "$here/python/include/python3.12"
}

interpreter() {
  [ -d "$here/python" ] || micromamba create --quiet --yes --prefix "$here/python" \
    --channel conda-forge --platform "$@" python=3.12
}

# The dependencies' wheels for the platform $1.
libraries() {
  "$tools/uv" pip install --quiet --python "$tools/python" --python-version 3.12 --target "$site" \
    --python-platform "$1" --only-binary :all: --requirements pyproject.toml pytest "${@:2}"
}

# Installs the package, with kernels that end in $1 and are compiled by the command that follows.
kernels() {
  local code module built=$here/kernels-$revision
  mkdir -p "$built" "$site"
  for code in "$cache/c-$revision"/*.c; do
    module=$built/$(basename "$code" .c)$1
    [ -f "$module" ] || "${@:2}" "${flags[@]}" -shared "$code" -o "$module"
  done
  rm -rf "$site"/graphrecover*
  cp -R src/graphrecover backends/graphrecover_backends "$site"
  cp "$built"/*"$1" "$site/graphrecover/kernels"
  echo "$(find "$built" -name "*$1" | wc -l) kernels compiled"
}

tests() {
  # Without this, the tests of kernels that were not found would only be skipped.
  "${python[@]}" -c "from graphrecover_backends import Native; Native().check_available()"
  # shellcheck disable=SC2086
  "${python[@]}" -m pytest -q -rfEs -p no:cacheprovider --durations 15 ${TESTS:-"$@"}
}

# Runs one platform, and prints its row of the table.
row() {
  local here=$cache/$1 log=$cache/$1.log status counts verdict=ok
  set +e
  (set -e; "$1") 2>&1 < /dev/null | cat > "$log" # Python under Wine needs a pipe
  status=${PIPESTATUS[0]}
  [ "$status" = 0 ] || verdict="FAILED, see $log"
  counts=$(grep -aE '^[0-9]+ (kernels|passed|failed|demo)' "$log" | sed 's/ in .*//' | paste -sd ';')
  printf '%-8s %4d s  %s: %s\n' "$1" "$SECONDS" "$verdict" "${counts//;/; }"
  return "$status"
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
rows=() failed=0
for platform in "$@"; do
  row "$platform" &
  rows+=($!)
done
for job in "${rows[@]}"; do wait "$job" || failed=1; done
exit "$failed"
