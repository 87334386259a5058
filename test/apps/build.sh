#!/usr/bin/env bash
# Builds test applications unless the cache already holds this build, and prints the folder that has them.
#
#   build.sh                         cyclone-app and fastdds-app, on the machine's libraries
#   build.sh cyclone|fastdds PREFIX  one of them, on the library that is installed under PREFIX
set -euo pipefail
vendors=${1:-cyclone fastdds}
prefix=$(realpath -e "${2:-/usr}")
cd "$(dirname "$0")"
src=$PWD
triplet=$(cc -dumpmachine)

die() {
  echo "$0: $*" >&2
  exit 1
}

# locate NAME... prints the first of those libraries that the prefix has.
locate() {
  local name dir
  for name; do
    for dir in "lib/$triplet" lib lib64; do
      [ ! -e "$prefix/$dir/$name" ] || { echo "$prefix/$dir/$name" && return 0; }
    done
  done
  return 1
}

# headers NAME... shows the compiler only those folders of the prefix, which may also hold another system's C library.
# ROS 2's packages nest them one level deeper.
headers() {
  local name dir
  for name; do
    for dir in "$prefix"/include/{.,"$triplet",CycloneDDS,fastdds,fastrtps,fastcdr}/"$name"; do
      [ ! -d "$dir" ] || cp -rsf "$dir" include
    done
  done
}

libraries=$(for v in $vendors; do
  case $v in
    cyclone) locate libddsc.so || die "$prefix has no Cyclone DDS" ;;
    fastdds) locate libfastdds.so libfastrtps.so || die "$prefix has no Fast DDS" ;;
    *) die "usage: build.sh [cyclone|fastdds PREFIX]" ;;
  esac
done)

link=(-pthread) run=()
if [ "$prefix" != /usr ]; then
  # The older kind of search path also holds for the library's own dependencies, and outranks LD_LIBRARY_PATH.
  path=$(dirname "$libraries"):$prefix/lib
  link+=("-Wl,--disable-new-dtags,--allow-shlib-undefined,-rpath,$path")
  run=(env "LD_LIBRARY_PATH=$path")
  # The libraries of a newer system need its C library, and that needs its loader.
  if loader=$(compgen -G "$prefix/lib/$triplet/ld-linux*.so.*"); then
    link+=("-Wl,--dynamic-linker,$loader")
    run=("$loader" --library-path "$path")
  fi
fi

build_cyclone() {
  headers dds ddsc
  "${run[@]}" "$prefix/bin/idlc" "$src/sample.idl"
  cc -O1 -Wall -I. -isystem include -o cyclone-app "$src/cyclone.c" sample.c ./*.o "$(locate libddsc.so)" -lm "${link[@]}"
}

build_fastdds() {
  local major=3 library
  library=$(locate libfastdds.so) || { major=2 && library=$(locate libfastrtps.so); }
  headers fastdds fastrtps fastcdr
  c++ -O1 -Wall -std=c++17 -DFAST_DDS=$major -isystem include -o fastdds-app "$src/fastdds.cpp" ./*.o \
    "$library" "$(locate libfastcdr.so || echo -lfastcdr)" "${link[@]}"
}

key=$({ cat build.sh ./*.h ./*.c ./*.?pp ./*.idl && xargs -d '\n' stat -Lc '%n %s %Y' <<<"$libraries"; } | sha256sum)
cache=${XDG_CACHE_HOME:-${HOME:-/tmp}/.cache}/ttir
out=$cache/apps-${key:0:16}
mkdir -p "$cache"

exec 9>"$cache/apps.lock"
[ -d "$out" ] || flock 9
if [ ! -d "$out" ]; then
  work=$(mktemp -d "$cache/build.XXXXXX")
  trap 'rm -rf "$work"' EXIT
  cd "$work"
  mkdir include
  {
    cc -O1 -Wall -c "$src/control.c" "$src/events.c" "$src/graph.c" "$src/ros.c"
    for v in $vendors; do "build_$v"; done
  } >&2
  chmod 755 .
  mv "$work" "$out"
fi
echo "$out"
