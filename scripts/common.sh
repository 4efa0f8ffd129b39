# Shared by run.sh and the scripts beside this file, which set `root` before they source it.
# shellcheck shell=bash disable=SC2154

venv=$root/.venv
# Written last, so that an interrupted set-up leaves none.
stamp=$venv/finished

say() {
    printf 'run.sh: %s\n' "$*" >&2
}

# An environment holds absolute paths, so a moved checkout needs a new one too.
fingerprint() {
    { echo "$root" && grep '^version' "$root/pyproject.toml" && cat "$root/requirements.lock"; } | cksum
}

is_set_up() {
    [[ -x $venv/bin/python && -f $stamp && $(<"$stamp") == "$(fingerprint)" ]]
}

# The cores that this process may use, at most $1.
cores() {
    local count quota period
    # nproc would obey OpenMP's variables.
    count=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
    # It does not see a container's --cpus.
    if [[ -r /sys/fs/cgroup/cpu.max ]] && read -r quota period </sys/fs/cgroup/cpu.max; then
        if [[ $quota != max ]] && ((quota / period < count)); then
            count=$((quota < period ? 1 : quota / period))
        fi
    fi
    echo $((count < $1 ? count : $1))
}
