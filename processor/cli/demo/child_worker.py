"""`tocsin run`, ending when its standard input closes: a demo that is killed leaves no worker behind."""

import os
import sys
import threading

from processor.cli import main


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.exit(main(["run", *sys.argv[1:]]))
