"""The outside data, which are not shipped. As a script, checks a folder against the manifest."""

import argparse
import gzip
import hashlib
import sys
from functools import cache
from pathlib import Path

import pandas as pd

MANIFEST = Path(__file__).with_name("manifest.csv")


def read(folder: str, name: str) -> pd.DataFrame:
    """A copy of one file's table, which is parsed only once."""
    path = Path(folder) / f"{name}.csv.gz"
    if not path.exists():
        raise FileNotFoundError(f"There is no {path}. {MANIFEST.name} gives its public source.")
    return _parsed(path).copy()


_parsed = cache(pd.read_csv)


def state_of(path: Path, columns: list[str], sha256: str) -> str:
    """How a file compares with its entry. The checksum is of the text, however it is compressed."""
    if not path.exists():
        return "missing"
    if lacking := [name for name in columns if name not in pd.read_csv(path, nrows=0)]:
        return f"lacks the columns {', '.join(lacking)}"
    text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return "ok" if hashlib.sha256(text).hexdigest() == sha256 else "has another checksum"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.data", description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    states = {
        entry.file: state_of(folder / entry.file, entry.columns.split(), entry.sha256)
        for entry in pd.read_csv(MANIFEST).itertuples()
    }
    print(*(f"{file}: {state}" for file, state in states.items()), sep="\n")
    sys.exit(any(state != "ok" for state in states.values()))


if __name__ == "__main__":
    main()
