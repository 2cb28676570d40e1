"""The folder's keys: kept from git, explained when they may not be read, and never reused."""

import getpass
import json
import subprocess
import sys
from pathlib import Path

import pytest

from iwsn.deployment.keys import Keyring, keep_from_git
from iwsn.errors import InputError


def test_git_tracks_no_private_key_even_in_a_folder_from_an_earlier_release(tmp_path):
    (tmp_path / ".gitignore").write_text("secret.key\nmine.txt")
    for name in ("secret.key", "opcua-key.pem", "client.key", "mine.txt", "keys.json"):
        (tmp_path / name).touch()
    keep_from_git(tmp_path)
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    command = ["git", "ls-files", "--others", "--exclude-standard"]
    tracked = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert tracked.stdout.split() == [".gitignore", "keys.json"]


@pytest.mark.skipif(sys.platform == "win32", reason="files have no owner's name there")
def test_a_secret_that_may_not_be_read_names_its_owner_and_the_way_out(tmp_path, monkeypatch):
    Keyring(tmp_path)
    owner = (tmp_path / "secret.key").owner()

    def forbidden(*_):  # The tests may run as root, who can read anything.
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "open", forbidden)
    monkeypatch.setattr(getpass, "getuser", lambda: "operator")
    with pytest.raises(InputError, match=rf"belongs to {owner}, and operator .* chown operator"):
        Keyring(tmp_path)


def test_a_folder_remembers_the_links_keys_that_it_has_retired(tmp_path):
    first = Keyring(tmp_path).link_key
    content = json.loads((tmp_path / "keys.json").read_text())
    del content["retired_links"]  # as the release before wrote it
    (tmp_path / "keys.json").write_text(json.dumps(content))
    Keyring(tmp_path).rekey()
    present, retired = Keyring(tmp_path).link_keys()
    assert retired == first != present
