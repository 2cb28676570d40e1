"""Start the node whose folder /iwsn.txt names.

`iwsn flash` fills the other of two folders and then replaces that one file, so a board holds the
old node or the new one, never a mix. This file therefore has to suit every release.
"""

import sys

with open("/iwsn.txt") as pointer:
    folder = pointer.read().strip()
sys.path.insert(0, folder)

from iwsn_node.board import run

run(folder)
