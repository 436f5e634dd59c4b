"""Save a run's state as a zip of NumPy arrays, and read it back. See docs/checkpoints.md."""

import contextlib
import functools
import json
import os
import sys
import tempfile
import time
import warnings
import weakref
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from dcover.search.protocol import Array, Counts, Incumbent, Job, Status
from dcover.search.state import Chunk, State

FORMAT = "dcover checkpoint"
VERSION = 1

#: Saves are this many times their own duration apart, so that they cost about 2.5% of a run.
_SPACING = 40


def seconds_from_environment(name: str, default: float) -> float:
    """A duration that a site may tune, but that is not worth an argument of every solver."""
    text = os.environ.get(name, default)
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise ValueError(f"{name} must be a positive number of seconds, not {text!r}")


class Schedule:
    """Says when the next periodic save is due."""

    def __init__(self) -> None:
        self._interval = seconds_from_environment("DCOVER_CHECKPOINT_SECONDS", 30.0)
        self._next = time.monotonic() + self._interval

    def due(self) -> bool:
        return time.monotonic() >= self._next

    def saved(self, began: float) -> None:
        now = time.monotonic()
        self._next = now + max(self._interval, _SPACING * (now - began))


class _Archive:
    """Stays open, so its chunks are still readable after a newer file has taken its name."""

    zip: zipfile.ZipFile

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.close = weakref.finalize(self, _close_quietly, file)

    def open_for_reading(self) -> None:
        self.zip = zipfile.ZipFile(self._file)

    def array(self, name: str) -> NDArray[Any]:
        with self.zip.open(f"{name}.npy") as member:
            return npy.read_array(member, allow_pickle=False)

    def chunk(self, index: int, nbytes: int, least: Array) -> Chunk:
        return Chunk(nbytes, least, functools.partial(self.array, f"boxes/{index}"))


class Draft(_Archive):
    """A checkpoint being written, a chunk at a time. It replaces the last one only when whole.

    Without a path it is a nameless temporary file, from which a lost worker's boxes can be read.
    """

    def __init__(self, path: Path | None, job: Job) -> None:
        self._path, self._job, self._chunks = path, job, 0
        super().__init__(tempfile.TemporaryFile() if path is None else _claim(_partial(path)))  # noqa: SIM115
        self.zip = zipfile.ZipFile(self._file, "w")

    def __enter__(self) -> "Draft":
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def add(self, boxes: Array) -> Chunk:
        """Store boxes. The chunk can be loaded once the draft is committed."""
        self._write(f"boxes/{self._chunks}", boxes)
        self._chunks += 1
        return self.chunk(self._chunks - 1, boxes.nbytes, self._job.least(boxes))

    def commit(self, state: State) -> None:
        """Finish the file with all of `state` but its chunks, which `add` has stored."""
        incumbent = state.incumbent
        self._write("tolerances", np.array(self._job.tolerances, dtype=float))
        self._write("floor", state.floor)
        self._write("value", np.array(incumbent.value))
        self._write("point", incumbent.point)
        for name, detail in incumbent.details.items():
            self._write(f"details/{name}", detail)
        header = {
            "format": FORMAT,
            "version": VERSION,
            "kind": self._job.kind,
            "fingerprint": self._job.fingerprint(),
            "chunks": self._chunks,
            "details": list(incumbent.details),
            "counts": state.counts._asdict(),
            "searches": state.searches,
            "halt": state.halt,
        }
        self.zip.writestr("header.json", json.dumps(header, indent=1, default=np.generic.item))
        self.zip.close()
        self._file.flush()
        self.open_for_reading()
        if self._path is not None:
            os.fsync(self._file.fileno())
            os.replace(_partial(self._path), self._path)
            self._path = None

    def discard(self) -> None:
        """Close the file, and leave no trace of it unless it was committed."""
        with contextlib.suppress(OSError, ValueError):
            self.zip.close()
        if self._path is not None:
            with contextlib.suppress(OSError):
                _partial(self._path).unlink()
        self.close()

    def _write(self, name: str, array: NDArray[Any]) -> None:
        with self.zip.open(f"{name}.npy", "w", force_zip64=True) as member:
            npy.write_array(member, np.asarray(array), allow_pickle=False)


def warn_unsaved(path: Path | None, error: OSError) -> None:
    """A failed save must not cost the run as well."""
    what = "a snapshot in the temporary folder" if path is None else f"the checkpoint {path}"
    warnings.warn(
        f"Could not write {what} ({error.strerror or error}). The last good one is kept.",
        RuntimeWarning,
        stacklevel=2,
    )


def resume(path: Path | None, job: Job) -> State:
    """The state saved at `path`, or else the job's initial one. Checks that saving will work."""
    if path is None:
        return State.initial(job)
    try:
        if path.exists():
            path.open("r+b").close()
        Draft(path, job).discard()
    except OSError as error:
        raise OSError(
            error.errno, f"cannot write the checkpoint {path}: {error.strerror}"
        ) from None
    return _load(path, job) if path.exists() else State.initial(job)


def _load(path: Path, job: Job) -> State:
    advice = "Delete it, or choose another path"
    archive = _Archive(path.open("rb"))
    try:
        archive.open_for_reading()
        header = json.loads(archive.zip.read("header.json"))
        objection = _objection(header, job)
        if objection is None:
            state = _read_state(archive, header, job)
            if (spent := job.recognise(state.incumbent)) is not None:
                return replace(state, counts=state.counts.plus(Counts(evaluations=spent)))
            objection = "is the checkpoint of another problem: the best point has another value"
    except MemoryError:
        raise
    # A flipped byte surfaces from zipfile, json and NumPy as any of a dozen exceptions.
    except Exception as error:
        objection = f"is damaged, or is not a dcover checkpoint ({error})"
    archive.close()
    raise ValueError(f"{path} {objection}. {advice}.")


def _objection(header: dict[str, Any], job: Job) -> str | None:
    if header["format"] != FORMAT:
        return "is not a dcover checkpoint"
    if header["version"] != VERSION:
        return f"has checkpoint version {header['version']}, but this dcover reads only {VERSION}"
    if header["kind"] != job.kind:
        return f"is the checkpoint of another problem: a {header['kind']} search, not {job.kind}"
    if header["fingerprint"] != job.fingerprint():
        return "is the checkpoint of another problem: the function, bounds or method differ"
    return None


def _read_state(archive: _Archive, header: dict[str, Any], job: Job) -> State:
    chunks = []
    for index in range(header["chunks"]):
        # Reading a chunk checks its CRC, so that damage shows now and not hours into the run.
        boxes = archive.array(f"boxes/{index}")
        chunks.append(archive.chunk(index, boxes.nbytes, job.least(boxes)))
    details = {name: archive.array(f"details/{name}") for name in header["details"]}
    incumbent = Incumbent(float(archive.array("value")), archive.array("point"), details)
    counts = Counts(**header["counts"])
    initial = State.initial(job)
    known = replace(
        initial, incumbent=job.merge(incumbent, initial.incumbent), searches=header["searches"]
    )
    if any(
        now < then for now, then in zip(job.tolerances, archive.array("tolerances"), strict=True)
    ):
        # Boxes that were discarded are gone, and may no longer deserve it.
        kept = job.restarted(known.incumbent)
        return replace(known, incumbent=kept, counts=counts._replace(covered=0.0))
    # With boxes left, the search decides anew whether to halt.
    halt = None if chunks or header["halt"] is None else Status(header["halt"])
    return replace(known, chunks=chunks, floor=archive.array("floor"), counts=counts, halt=halt)


def _partial(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


def _claim(path: Path) -> IO[bytes]:
    """Open `path` empty, unless another run is writing it. A killed run's leftover is reused."""
    file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b")
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            file.close()
            raise OSError(error.errno, "another run is writing it") from None
        except OSError:
            pass  # Some parallel file systems have no locks.
    file.truncate()
    return file


def _close_quietly(file: IO[bytes]) -> None:
    # Closing flushes, which fails once more on a full disk.
    with contextlib.suppress(OSError):
        file.close()
