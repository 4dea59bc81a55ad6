"""The labelled data, and Markdown tables."""

import sys

from processor.files.labelled import Corpus
from tests.support.shared import SHARED

DEBOUNCE = 100


def data_path(relative):
    path = SHARED / "data" / relative
    if not path.exists():
        sys.exit(f"../shared/data/{relative} is absent; docs/auto.md says where it comes from")
    return path


def labelled_series(relative):
    corpus = Corpus(data_path(relative))
    return [series for file in corpus.files for series in corpus.read(file)]


def print_table(title, header, rows):
    print(f"{title}\n")
    for row in (header, ["---"] + ["---:"] * (len(header) - 1), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
