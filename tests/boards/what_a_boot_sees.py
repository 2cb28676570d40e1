"""MicroPython. After each write of a journal, print a digest of all that a boot would read.

Its arguments are a file with an image of littlefs, and a JSON file of writes. A boot reads the
files at the top, and those in the folder that /iwsn.txt names.
"""

import binascii
import hashlib
import json
import sys

import vfs

BLOCK = 4096
# A file is written under this name and then renamed, so nothing reads it.
SCRATCH = "iwsn.new"
IS_FOLDER = 0x4000


class Flash:
    def __init__(self, image):
        self.image = memoryview(image)

    def readblocks(self, block, buffer, offset=0):
        start = block * BLOCK + offset
        buffer[:] = self.image[start : start + len(buffer)]

    def ioctl(self, request, argument):
        return {4: len(self.image) // BLOCK, 5: BLOCK}.get(request, 0)


def take_in(digest, files, folder, subfolders):
    for name, kind, *_ in sorted(files.ilistdir(folder or "/")):
        path = folder + "/" + name
        if kind != IS_FOLDER and name != SCRATCH:
            with files.open(path, "rb") as file:
                digest.update(path.encode() + file.read())
        elif kind == IS_FOLDER and (subfolders is None or path in subfolders):
            take_in(digest, files, path, None)


def seen(flash):
    digest, files = hashlib.sha256(), vfs.VfsLfs2(flash, readsize=256)
    try:
        with files.open("/iwsn.txt", "r") as pointer:
            named = pointer.read().split()
    except OSError:
        named = []
    take_in(digest, files, "", named)
    return binascii.hexlify(digest.digest()).decode()


with open(sys.argv[1], "rb") as file:
    image = bytearray(file.read())
with open(sys.argv[2]) as file:
    for start, text in json.load(file):
        data = binascii.unhexlify(text)
        image[start : start + len(data)] = data
        print(seen(Flash(image)))
