"""Find a run's files from any one of them, its root or its folder, and tell its format."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from string import digits
from typing import Any, Literal

import h5py

from arviz_evidence.common.formatting import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.files.text_files import open_text

Format = Literal["cobaya", "getdist", "emcee", "stan"]
_READ = (
    "What is read: the chains of Cobaya, CosmoMC and GetDist, emcee's HDF5 and CmdStan's CSV, and "
    "by the command also netCDF and Zarr."
)
_COMPANIONS = (
    ".updated.yaml",
    ".input.yaml",
    ".paramnames",
    ".ranges",
    ".properties.ini",
    ".inputparams",
)
# More digits than these are a date, and no chain's number.
_NUMBERED = {".txt": r"[._]\d{1,4}", ".csv": r"[._-]?(?<!\d)\d{1,3}"}
# These programs write tables that look like GetDist's, and mean something else.
_LOOKALIKES = {"MultiNest": "stats.dat", "PolyChord": ".stats"}
_GLANCED_CHARACTERS = 20_000
# A run of Stan is told from another by these settings.
_STAN_IDENTITY = re.compile(r"^\W*(?:model|data\W*file) = ([^,;\t\"\n]*[\w)])", re.MULTILINE)


@dataclass(frozen=True)
class RunFiles:
    """The chain files of one run. Its other files are named after `root`."""

    format: Format
    root: Path
    chains: tuple[Path, ...]

    def beside(self, ending: str) -> Path:
        """Return the path of a companion file, which need not exist."""
        return self.root.with_name(self.root.name + ending)

    @property
    def paths(self) -> tuple[Path, ...]:
        """Every file that may be read."""
        return (*self.chains, *filter(Path.is_file, map(self.beside, _COMPANIONS)))


def find_run(path: Any) -> RunFiles:
    """Find the files of a run; of a list of paths, just those chains."""
    given = list(path) if isinstance(path, list | tuple) else [path]
    if not given or not all(isinstance(each, str | os.PathLike) for each in given):
        raise EvidenceError(f"read_chains takes a path or a list of paths, not {path!r:.60}.")
    paths = [Path(each).expanduser() for each in given]
    if isinstance(path, list | tuple):
        return _listed(paths)
    if paths[0].is_dir() and not _chains_of(paths[0]):
        return _in_folder(paths[0])
    if paths[0].is_file() and is_emcee(paths[0]):
        return RunFiles("emcee", paths[0].with_suffix(""), (paths[0],))
    root = _root(paths[0]) if paths[0].is_file() else paths[0]
    chains = _chains_of(root, paths[0] if paths[0].is_file() else None)
    if not chains and not paths[0].exists():
        raise EvidenceError("No such file, and no chain files with that root.")
    return _identified(root, chains or paths)


def is_emcee(path: Path) -> bool:
    """Tell whether a file is HDF5 with a group of emcee's."""
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r", locking=False) as file:
        return bool(emcee_groups(file))


def emcee_groups(file: h5py.File) -> list[str]:
    """Name the groups that hold a run. Links to other files are not followed."""
    own = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
    return [name for name in own if "nwalkers" in file[name].attrs and "chain" in file[name]]


def _listed(paths: list[Path]) -> RunFiles:
    if missing := [path for path in paths if not path.is_file()]:
        raise EvidenceError(f"No such file: {name_some(missing)}.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise EvidenceError("The same file is given twice. Name each chain once.")
    if len(paths) == 1 and is_emcee(paths[0]):
        return find_run(paths[0])
    run = _identified(_root(paths[0]), paths)
    if run.format != "stan" and len({_root(path).resolve() for path in paths}) > 1:
        raise EvidenceError(
            f"{name_some(path.name for path in paths)} are not chains of one run, which share a "
            "root, as in root.1.txt and root.2.txt. To rank several runs, compare them."
        )
    return run


def _in_folder(folder: Path) -> RunFiles:
    runs = {}
    for path in sorted(folder.iterdir()):
        root = _root(path)
        if root in runs or not path.is_file():
            continue
        if is_emcee(path) or (path.suffix.lower() in _NUMBERED and _format(root, path)):
            runs[root] = path
    if len(runs) > 1:
        names = name_some(path.name for path in runs.values())
        raise EvidenceError(f"This folder holds several runs. Name one: {names}.")
    if not runs:
        raise EvidenceError(f"This folder holds no chains, and is not a Zarr store. {_READ}")
    return find_run(*runs.values())


def _root(path: Path) -> Path:
    for ending in _COMPANIONS:
        if path.name.endswith(ending) and path.name != ending:
            return path.with_name(path.name.removesuffix(ending))
    whole = path.with_suffix("")
    # A root may itself end in a number.
    if any(whole.with_name(whole.name + ending).is_file() for ending in _COMPANIONS):
        return whole
    number = _NUMBERED.get(path.suffix.lower(), "")
    return path.with_name(re.sub(f"(?<=.){number}$", "", path.stem))


def _chains_of(root: Path, given: Path | None = None) -> list[Path]:
    """List the numbered chains of a root, or else its one file."""
    if not root.name or not root.parent.is_dir():
        return []
    files = sorted(
        (path for path in root.parent.iterdir() if path.name.startswith(root.name)),
        key=lambda path: (len(path.name), path.name),
    )
    suffixes = [given.suffix.lower()] if given and given.suffix.lower() in _NUMBERED else _NUMBERED
    for suffix in suffixes:
        named = [path for path in files if path.suffix.lower() == suffix and _root(path) == root]
        numbered = [path for path in named if path.stem != root.name]
        # GetDist saves the chains, joined, beside the originals.
        if given is not None and given in named and given not in numbered:
            return [given]
        # Cobaya numbers with a dot and GetDist with an underscore, and both may be here.
        mark = (given if given and given in numbered else next(iter(numbered), root)).stem.rstrip(
            digits
        )
        numbered = [path for path in numbered if path.stem.rstrip(digits) == mark]
        if suffix == ".csv" and numbered:
            like = _STAN_IDENTITY.findall(_glance(given or numbered[0]))
            same = [path for path in numbered if _STAN_IDENTITY.findall(_glance(path)) == like]
            # With no file to go by, a root of several models is for the reader to refuse.
            numbered = same if given else numbered
        if found := list(filter(Path.is_file, numbered or named)):
            return found
    return []


def _identified(root: Path, chains: Sequence[Path]) -> RunFiles:
    kind = next(filter(None, (_format(root, path) for path in chains)), None)
    if kind in ("cobaya", "getdist", "stan"):
        return RunFiles(kind, root, tuple(chains))  # type: ignore[arg-type]
    if kind:
        raise EvidenceError(f"These are {kind}'s files. {_READ}")
    hint = f" GetDist's need {root.name}.paramnames." if chains[0].suffix == ".txt" else ""
    raise EvidenceError(f"The format is unknown. {_READ}{hint}")


def _format(root: Path, chain: Path) -> str | None:
    """Name the format, or the other program that wrote it."""
    start = _glance(chain)
    if re.search(r"^\W*weight\W+minuslogpost\b", start, re.MULTILINE):
        return "cobaya"
    if re.search(r"^\W*(stan_version_major =|lp__\W)", start, re.MULTILINE):
        return "stan"
    if chain.suffix.lower() != ".txt":
        return None
    if re.search(r"__\d+$", chain.stem) and (
        (root.parent / "log.param").exists() or re.match(r"\d{4}-\d\d-\d\d_\d+_$", root.name)
    ):
        return "MontePython"
    for program, ending in _LOOKALIKES.items():
        if root.with_name(root.name + ending).exists():
            return program
    return "getdist" if root.with_name(root.name + ".paramnames").is_file() else None


def _glance(path: Path) -> str:
    with open_text(path) as file:
        return file.read(_GLANCED_CHARACTERS)
