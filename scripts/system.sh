# The system packages that pip cannot supply. Sourced by setup.sh.
# shellcheck shell=bash

# A library that gmsh's wheel links to, and its package for apt and for dnf.
GMSH_LIBRARIES="\
libGL.so.1 libgl1 mesa-libGL
libGLU.so.1 libglu1-mesa mesa-libGLU
libXcursor.so.1 libxcursor1 libXcursor
libXext.so.6 libxext6 libXext
libXfixes.so.3 libxfixes3 libXfixes
libXft.so.2 libxft2 libXft
libXinerama.so.1 libxinerama1 libXinerama
libXrender.so.1 libxrender1 libXrender
libfontconfig.so.1 libfontconfig1 fontconfig
libgomp.so.1 libgomp1 libgomp"

has() {
    command -v "$1" >/dev/null
}

# Print the first argument where apt rules, and the second where dnf does.
named() {
    if ! has apt-get && has dnf; then echo "$2"; else echo "$1"; fi
}

# Install packages as root or through a sudo that asks nothing. Otherwise name the command and fail.
install_packages() {
    local install as_root=()
    if has apt-get; then
        install="apt-get update -qq && apt-get install -qq -y --no-install-recommends $*"
    elif has dnf; then
        install="dnf install -q -y $*"
    else
        say "install what Debian calls: $*"
        return 1
    fi
    [[ $(id -u) == 0 ]] || as_root=(sudo -n)
    if "${as_root[@]}" env true 2>/dev/null; then
        say "installing system packages: $*"
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive sh -c "$install" >/dev/null && return
    fi
    say "system packages are missing. Install them with:"
    echo "    sudo sh -c '$install'" >&2
    return 1
}

# Ask the loader itself, which also knows LD_LIBRARY_PATH and conda's folders.
loads() {
    "$1" -c 'import ctypes, sys; ctypes.CDLL(sys.argv[1])' "$2" 2>/dev/null
}

# The packages without which the Python $1 cannot mesh or compile forms.
missing_to_solve() {
    local library apt dnf compiler=${CC:-gcc}
    if ! echo '#include <math.h>' | $compiler -E - &>/dev/null; then
        named "gcc libc6-dev" "gcc glibc-devel"
    fi
    "$1" -c 'import gmsh' &>/dev/null && return
    while read -r library apt dnf; do
        loads "$1" "$library" || named "$apt" "$dnf"
    done <<<"$GMSH_LIBRARIES"
}

# VTK draws without a display through OSMesa, or through EGL if that has a driver.
missing_to_draw() {
    loads "$1" libOSMesa.so.8 && return
    loads "$1" libEGL.so.1 && { loads "$1" libEGL_mesa.so.0 || loads "$1" libEGL_nvidia.so.0; } && return
    named "libegl1 libegl-mesa0 libgl1-mesa-dri" "mesa-libEGL mesa-dri-drivers"
}

install_libraries() {
    local to_solve to_draw
    [[ $(uname) == Linux ]] || return 0
    to_solve=$(missing_to_solve "$1")
    to_draw=$(missing_to_draw "$1")
    [[ -n $to_solve$to_draw ]] || return 0
    # shellcheck disable=SC2086  # one word for each package
    install_packages $to_solve $to_draw && return
    [[ -z $to_solve ]] && say "going on: solving works without them, but drawing may not"
}
