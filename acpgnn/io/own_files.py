"""The files that a command writes into a user's folder under names of its own choice."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from pydantic import BaseModel

from acpgnn.errors import InputError
from acpgnn.io.atomic import make_folder, write_bytes
from acpgnn.io.documents import file_digest, read_json, write_json
from acpgnn.io.schema import validated

LIST_FILE = ".acpgnn-files.json"
_KIND, _VERSION = "acpgnn-files", 1


class _List(BaseModel):
    digests: dict[str, list[str]]


class OwnFiles:
    """Replaces or deletes a file only if it is still as acpgnn wrote it.

    A list in the folder has the SHA-256 of each such file.
    """

    def __init__(self, folder: Path, earlier: Iterable[Path] = ()) -> None:
        """`earlier` are the command's own files, and are read only if the folder has no list."""
        self._folder, self._path = folder, folder / LIST_FILE
        self._digests = self._stored()
        if not self._path.exists():
            self._digests = {
                file.relative_to(folder).as_posix(): [file_digest(file)] for file in earlier
            }

    def claim(self, names: Iterable[str]) -> None:
        """Raise `InputError` now, and not after a long run, if one of the names is taken."""
        for name in names:
            if (self._folder / name).exists() and not self._is_own(name):
                raise InputError(
                    f"cannot write {self._folder / name}: acpgnn did not write the file that is "
                    "there, or it has been edited. Move it away, or choose another folder"
                )
        make_folder(self._folder)
        self._save()

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Write all the files, or none if a name is taken."""
        self.claim(contents)
        for name, content in contents.items():
            # The old digest stays, in case this process ends before the file is replaced.
            old = [file_digest(self._folder / name)] if (self._folder / name).exists() else []
            self._digests[name] = [*old, hashlib.sha256(content).hexdigest()]
        self._save()
        for name, content in contents.items():
            make_folder((self._folder / name).parent)
            write_bytes(self._folder / name, content)

    def remove(self, names: Iterable[str]) -> None:
        """Delete those of the files that are acpgnn's own."""
        for name in filter(self._is_own, names):
            (self._folder / name).unlink()

    def _is_own(self, name: str) -> bool:
        file = self._folder / name
        return file.is_file() and file_digest(file) in self._digests.get(name, ())

    def _stored(self) -> dict[str, list[str]]:
        if not self._path.exists():
            return {}
        return validated(_List, read_json(self._path, _KIND, _VERSION), str(self._path)).digests

    def _save(self) -> None:
        """Another command may share the folder, so its entries stay."""
        write_json(self._path, _KIND, _VERSION, {"digests": self._stored() | self._digests})
