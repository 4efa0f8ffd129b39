# Choose the interpreter for .venv. Sourced by setup.sh, after system.sh.
# shellcheck shell=bash disable=SC2154

# Print the active interpreter if its DOLFINx suits. Of one that does not, print the cause and fail.
active_dolfinx() {
    local name answer cause=
    for name in python python3; do
        answer=$("$name" -c '
import importlib.util, sys
assert importlib.util.find_spec("dolfinx")
try:
    assert sys.version_info >= (3, 12), "its Python is older than 3.12"
    sys.path.insert(0, sys.argv[1])
    from app.startup import require_dolfinx
    require_dolfinx()
except Exception as error:
    print(str(error).partition(". ")[0])
    sys.exit(1)
print(sys.executable)' "$root" 2>/dev/null) && echo "$answer" && return
        cause=${cause:-$answer}
    done
    echo "$cause"
    return 1
}

candidates() {
    type -aP python3 python python3.{12..19} || true
    printf '%s\n' "${PYENV_ROOT:-${HOME-}/.pyenv}"/versions/*/bin/python3
    if has uv; then
        printf '%s\n' "$(uv --color never python dir)"/*/bin/python3
    fi
}

# Forms are compiled against Python's headers, and the wheels do not fit a free-threaded build.
first_usable() {
    local candidate
    while read -r candidate; do
        "$candidate" -c '
import ensurepip, os, sys, sysconfig, venv
assert sys.version_info >= (3, 12) and not sysconfig.get_config_var("Py_GIL_DISABLED")
assert os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h"))
print(os.path.realpath(sys.executable))' </dev/null 2>/dev/null && return
    done < <(candidates)
    return 1
}

find_python() {
    first_usable && return
    # The system's own Python may be absent, or new enough and only lack its headers or venv.
    if ! has /usr/bin/python3 || /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 12))'; then
        # shellcheck disable=SC2046  # one word for each package
        install_packages $(named "python3 python3-dev python3-venv" "python3 python3-devel") &&
            first_usable && return
    fi
    say "found no Python >= 3.12 with headers and venv on PATH, in pyenv or in uv."
    say "'uv python install 3.13' or 'pyenv install 3.13' installs one."
    return 1
}
