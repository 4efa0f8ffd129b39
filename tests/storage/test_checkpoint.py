"""Checkpoints, and the files of earlier releases."""

import os
import resource
from pathlib import Path

from mpi4py import MPI

import h5py
import numpy as np
import pytest

from app.core.errors import InputError, OutputError
from app.core.parallel import on_root
from app.storage.checkpoint import read_checkpoint, remove_checkpoint, write_checkpoint
from app.storage.result_folder import read_summary
from app.storage.result_reader import read_unknowns

STORED = Path(__file__).parents[1] / "stored" / "format-1"
KEYS = np.random.default_rng(0).integers(2**63, size=1000)
VALUES = np.random.default_rng(1).normal(size=1000)


def write(comm, folder, step=1, size=1000):
    mine = slice(comm.rank, size, comm.size)
    arrays, lists = {"u": (KEYS[mine], step * VALUES[mine])}, {"a": [{"x": VALUES[:6]}]}
    write_checkpoint(comm, folder, {"step": step}, arrays, lists)


@pytest.mark.mpi
def test_round_trip_on_other_ranks(comm, folder):
    header = {"best": np.inf, "rho": 0.1 + 0.2, "tiny": 5e-324, "n": np.int64(2**62), "a": [None]}
    mine, last = slice(comm.rank, 900, comm.size), slice(3 * (comm.rank == comm.size - 1))
    arrays = {
        "level/0": (KEYS[mine], VALUES[mine]),
        "empty": (KEYS[:0], VALUES[:0]),
        "tiny": (KEYS[last], -VALUES[last]),
    }
    write_checkpoint(comm, folder, header, arrays, {}, block=128)
    for readers in (comm, MPI.COMM_SELF):
        checkpoint = read_checkpoint(readers, folder, block=128)
        assert checkpoint.header == header
        asked = np.arange(-5, 1000)[::-1][: 0 if readers.rank == 1 else None] % 1000
        for name, expected in [
            ("level/0", VALUES * (np.arange(1000) < 900)),
            ("empty", 0 * VALUES),
            ("tiny", -VALUES * (np.arange(1000) < 3)),
        ]:
            assert np.array_equal(checkpoint.values(name, KEYS[asked]), expected[asked])
        with pytest.raises(InputError, match="no array 'v'"):
            checkpoint.values("v", KEYS)


@pytest.mark.mpi
def test_open_checkpoint_outlives_its_file(comm, folder):
    write(comm, folder)
    first = read_checkpoint(comm, folder)
    write(comm, folder, step=2)
    assert np.array_equal(read_checkpoint(comm, folder).values("u", KEYS), 2 * VALUES)
    remove_checkpoint(comm, folder)
    remove_checkpoint(comm, folder)
    assert read_checkpoint(comm, folder) is None
    assert np.array_equal(first.values("u", KEYS), VALUES)


@pytest.mark.mpi
def test_chunks_are_dealt_out_again(comm, folder):
    mine = [{"cells": np.full((i + 1, 3), comm.rank, np.int32)} for i in range(3)]
    write_checkpoint(comm, folder, {}, {}, {"some": mine[comm.rank :], "none": []})
    expected = sorted((rank, i + 1) for rank in range(comm.size) for i in range(rank, 3))
    for readers in (comm, MPI.COMM_SELF):
        checkpoint = read_checkpoint(readers, folder)
        found = [(p["cells"][0, 0], len(p["cells"])) for p in checkpoint.chunks("some")]
        assert sorted(readers.allreduce(found)) == expected
        assert checkpoint.chunks("none") == []


def test_header_alone(comm, folder):
    write_checkpoint(comm, folder, {}, {}, {})
    checkpoint = read_checkpoint(comm, folder)
    assert (checkpoint.header, checkpoint.names) == ({}, [])


@pytest.mark.mpi
@pytest.mark.parametrize("room", [100, 2100, 9000, 16_100])
def test_full_disk_keeps_the_last_checkpoint(comm, folder, room):
    write(comm, folder)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OutputError, match="Free some space"):
            write(comm, folder, step=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert np.array_equal(read_checkpoint(comm, folder).values("u", KEYS), VALUES)
    assert os.listdir(folder) == ["checkpoint.h5"]


def test_damage_is_never_taken_for_data(comm, folder):
    write(comm, folder, size=10)
    path = folder / "checkpoint.h5"
    good, refused = path.read_bytes(), 0
    for at in range(0, len(good), 17):
        path.unlink()
        path.write_bytes(good[:at] + bytes([good[at] ^ 4]) + good[at + 1 :])
        try:
            checkpoint = read_checkpoint(comm, folder)
        except InputError:
            refused += 1
        else:  # the byte was padding
            assert checkpoint.header == {"step": 1}
            assert np.array_equal(checkpoint.values("u", KEYS[:10]), VALUES[:10])
            (piece,) = checkpoint.chunks("a")
            assert np.array_equal(piece["x"], VALUES[:6])
    assert refused > 50


@pytest.mark.mpi
def test_newer_and_truncated_files(comm, folder):
    def from_the_future():
        with h5py.File(folder / "checkpoint.h5", "r+") as file:
            file.attrs["format"] = 3

    write(comm, folder)
    on_root(comm, from_the_future)
    with pytest.raises(InputError, match="has format 3"):
        read_checkpoint(comm, folder)
    write(comm, folder)
    on_root(comm, lambda: os.truncate(folder / "checkpoint.h5", 5000))
    with pytest.raises(InputError, match="damaged"):
        read_checkpoint(comm, folder)


@pytest.mark.mpi
def test_format_1_still_opens(comm):
    """The stored files are never regenerated: a new format gets a new folder beside them."""
    summary = read_summary(STORED)
    assert (summary["objective"], summary["history"]["objective"]) == (-0.5, [0.0, -0.5])
    points = np.array([[0.5, 0.5, 0.0], [0.25, 0.75, 0.0], [2.0, 0.0, 0.0]])
    values = read_unknowns(STORED, comm, points)["u"].at(points).ravel()
    assert values == pytest.approx([1.5, 1.75, np.nan], nan_ok=True)
    checkpoint = read_checkpoint(comm, STORED)
    assert checkpoint.header == {"step": 7, "best": np.inf, "rho": 0.1}
    assert checkpoint.values("u", np.array([2**63 - 1, 4, 3])).tolist() == [-2.5, 0.0, 0.1]
