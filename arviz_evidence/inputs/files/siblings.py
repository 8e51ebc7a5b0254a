"""Find a run's files from any one of them, its root or its folder, and tell its format."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
# Cobaya's minimiser writes its one row in the format of a chain.
_BEST_FIT = re.compile(r"(^|\.)(minimum|bestfit)\.txt$")
# Under `output: folder/`, Cobaya's files have these names.
_WITHOUT_ROOT = re.compile(r"\d{1,4}\.txt|(updated|input)\.yaml")
# CmdStanR names a chain by the model, the minute, the chain's number and a random tag.
_TAGGED = re.compile(r"(?P<start>.+-\d{8,14})-(?P<chain>\d{1,3})-(?P<tag>\w{1,8})\.csv")
# A run of Stan is told from another by these settings.
_STAN_IDENTITY = re.compile(r"^\W*(?:model|data\W*file) = ([^,;\t\"\n]*[\w)])", re.MULTILINE)


@dataclass(frozen=True)
class RunFiles:
    """The chain files of one run. Its other files are named after `root`, or lie inside it."""

    format: Format
    root: Path
    chains: tuple[Path, ...]
    root_is_folder: bool = False

    def beside(self, ending: str) -> Path:
        """Return the path of a companion file, which need not exist."""
        if self.root_is_folder:
            return self.root / ending.removeprefix(".")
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
    return _found_from(paths[0])


def _found_from(path: Path) -> RunFiles:
    """Find a run from its folder, its root or one of its files."""
    if (run := _cobaya_folder(path)) is not None:
        return run
    if tagged := _tagged_chains(path):
        return _identified(_root(tagged[0]), tagged)
    if path.is_dir() and not _chains_of(path):
        return _in_folder(path)
    if not path.is_file():
        if not (chains := _chains_of(path)):
            raise EvidenceError("No such file, and no chain files with that root.")
        return _identified(path, chains)
    if is_emcee(path):
        return RunFiles("emcee", path.with_suffix(""), (path,))
    return _identified(_root(path), _chains_of(_root(path), path) or [path])


def _cobaya_folder(path: Path) -> RunFiles | None:
    """Find the run of which `path` is the folder or a file, if its files have no root."""
    is_inside = path.is_file() and _WITHOUT_ROOT.fullmatch(path.name)
    folder = path.parent if is_inside else path
    if not folder.is_dir():
        return None
    named = [own for own in folder.glob("*.txt") if _WITHOUT_ROOT.fullmatch(own.name)]
    chains = sorted(filter(Path.is_file, named), key=lambda own: int(own.stem))
    if not any(_format(own, own) == "cobaya" for own in chains):
        return None
    return RunFiles("cobaya", folder, tuple(chains), root_is_folder=True)


def _tagged_chains(path: Path) -> list[Path]:
    """List CmdStanR's chains of which `path` is one, or the start of the names."""
    given = _TAGGED.fullmatch(path.name)
    start = given["start"] if given else path.name
    if not path.parent.is_dir() or (given and not path.is_file()):
        return []
    matches = filter(None, (_TAGGED.fullmatch(own.name) for own in path.parent.iterdir()))
    found = [match for match in matches if match["start"] == start]
    # Runs of one minute repeat the chains' numbers, and differ in their tags.
    if len({match["chain"] for match in found}) < len(found):
        if given is None:
            raise EvidenceError("Several runs have that root. Name a file of the one you mean.")
        found = [match for match in found if match["tag"] == given["tag"]]
    found.sort(key=lambda match: int(match["chain"]))
    return [path.with_name(match[0]) for match in found]


def is_emcee(path: Path) -> bool:
    """Tell whether a file is HDF5 with a group of emcee's."""
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r", locking=False) as file:
        return bool(emcee_groups(file))


def emcee_groups(file: h5py.File) -> list[str]:
    """Name the groups that hold a run. Links to other files are not followed."""
    found: list[str] = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group) and "nwalkers" in item.attrs and "chain" in item:
            found.append(name)

    file.visititems(visit)
    return found


def _listed(paths: list[Path]) -> RunFiles:
    if missing := [path for path in paths if not path.is_file()]:
        raise EvidenceError(f"No such file: {name_some(missing)}.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise EvidenceError("The same file is given twice. Name each chain once.")
    if len(paths) == 1 and is_emcee(paths[0]):
        return find_run(paths[0])
    if all(path.parent == paths[0].parent and path.stem.isdecimal() for path in paths) and (
        run := _cobaya_folder(paths[0])
    ):
        return replace(run, chains=tuple(paths))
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
        if root in runs or not path.is_file() or _BEST_FIT.search(path.name):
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
    """Return the path after which the files of a run are named."""
    if tagged := _tagged_chains(path) if _TAGGED.fullmatch(path.name) else []:
        return tagged[0].with_suffix("")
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
    if re.search(r"^\W*stan_version_major =|^(?!#)(.*\W)?lp__(\W|$)", start, re.MULTILINE):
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


def _glance(path: Path, characters: int = 20_000) -> str:
    with open_text(path) as file:
        return file.read(characters)
