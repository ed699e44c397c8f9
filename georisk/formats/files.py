"""Finds a study's files, and keeps the record of which were read and how."""

import gzip
import os
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path

from pyproj import CRS

from georisk.core.diagnostics import Diagnostics, suggest
from georisk.core.errors import InputError
from georisk.formats import conversions
from georisk.formats.decoding import decode_text
from georisk.formats.file_parts import BLOCK_BYTES, checksum, parts_of
from georisk.formats.headers import header_datum
from georisk.formats.remote import describe_remote, is_url, without_secrets
from georisk.formats.tables import workbooks
from georisk.study.quantities import Kind
from georisk.study.values import FileSpec

MOST_BYTES = 200_000_000  # of text that is read cell by cell
_MEMORY_PER_BYTE = 20  # bytes of memory that a byte of text takes, once it is split into cells
_WINDOWS_ROOT = re.compile(r"[A-Za-z]:[\\/]|\\\\")  # the start of C:\data or \\server\data


@dataclass
class FileRecord:
    """What the summary of a run says of one input."""

    key: str  # where the study names the file, such as "layers.reaches"
    path: str  # as the study gives it, but without a web address's secrets
    sha256: str
    read_as: list[str] = field(default_factory=list)  # how it was understood, such as "values in ft"


@dataclass
class Files:
    """Opens a study's files, and records which were read.

    What is doubtful or assumed in them is reported to `diagnostics`. `datum` is the study's, or else the
    first that an input states.
    """

    folders: list[Path]
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    datum: str | None = None
    records: list[FileRecord] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)  # of every local file opened, and of its parts
    hashed: bool = True  # A command that writes no summary saves reading each file twice.
    # The (key, CRS, cell size) of each transformation whose accuracy has been reported.
    checked_transformations: set[tuple[str, str, float]] = field(default_factory=set)
    # The message for each missing path, so that a file that is named twice is one problem.
    _missing: dict[str, str] = field(default_factory=dict)

    def reporting_to(self, diagnostics: Diagnostics) -> "Files":
        """The same files for a run, which may open more of them without changing the study's record."""
        return replace(
            self,
            diagnostics=diagnostics,
            records=[replace(record, read_as=list(record.read_as)) for record in self.records],
            paths=list(self.paths),
            checked_transformations=set(self.checked_transformations),
        )

    def find(self, spec: FileSpec, key: str) -> Path:
        """The file's path, in the first of `folders` that holds it.

        `key` says where the study names the file, as in "layers.reaches".
        """
        relative = Path(without_secrets(spec.path).replace("\\", "/"))
        if is_url(spec.path):
            return relative
        # A study that was made on Windows is often moved with its files, so its path is tried with ever fewer
        # of its leading folders.
        attempts = len(relative.parts) if _WINDOWS_ROOT.match(spec.path) else 1
        for dropped in range(attempts):
            tail = relative.parts[dropped:]
            for folder in self.folders:
                path = folder.joinpath(*tail)
                if os.path.exists(path):  # noqa: PTH110  Path.exists raises on a name that is too long.
                    if dropped:
                        self.diagnostics.warn(f"{spec.path}: is not there, so {'/'.join(tail)} was read.")
                    return path
        fault = f"{spec.path}: no such file, for {key}. {self._remedy_for_missing(relative)}"
        raise InputError(self._missing.setdefault(spec.path, fault))

    def open(self, spec: FileSpec, key: str) -> "InputFile":
        """Find a file and add it to the record. `key` says where the study names it."""
        path = self.find(spec, key)
        url = spec.path if is_url(spec.path) else ""
        record = FileRecord(key, without_secrets(spec.path), sha256="")
        try:
            if url:
                record.read_as.append(describe_remote(url))
            else:
                parts = parts_of(path)
                if self.hashed:
                    record.sha256 = checksum(parts)
                self.paths += [part.resolve() for part in {path, *parts}]
        except OSError as error:
            raise InputError(f"{spec.path}: cannot be read, for {key}. {error.strerror}.") from None
        except ValueError as error:
            raise InputError(f"{record.path}, for {key}: {error}") from None
        self.records.append(record)
        public_spec = spec.model_copy(update={"path": record.path})
        return InputFile(public_spec, key, path, self, record, url)

    def _remedy_for_missing(self, relative: Path) -> str:
        """A file of a like name, or else the folders that were searched."""
        neighbours = [path.name for folder in self.folders for path in (folder / relative).parent.glob("*")]
        suggestion = suggest(relative.name, neighbours)
        if suggestion.startswith("Did"):
            return suggestion
        searched = " and ".join(str(folder) for folder in self.folders)
        return f"Looked in {searched}. Mend the path, or name the folder that holds it with --data."


@dataclass
class InputFile:
    """One opened input. A reader asks it for its text, CRS, unit and datum, and reports faults through it."""

    spec: FileSpec
    key: str  # where the study names the file, such as "layers.reaches"
    path: Path
    files: Files
    record: FileRecord
    url: str = ""  # with its secrets, which `spec.path` is without
    encoding: str = "utf-8"  # as `read_text` found it

    def error(self, text: str, feature: str = "") -> InputError:
        """An error to raise, worded as by `message`."""
        return InputError(self.message(text, feature))

    def message(self, text: str, feature: str = "") -> str:
        """The text after the file's path and the `feature` at fault, such as "line 7"."""
        if feature:
            return f"{self.spec.path}, {feature}: {text}"
        return f"{self.spec.path}: {text}"

    @property
    def diagnostics(self) -> Diagnostics:
        """Where the faults of this file are reported."""
        return self.files.diagnostics

    def warn(self, text: str, feature: str = "") -> None:
        """Report a doubt, worded as by `message`."""
        self.diagnostics.warn(self.message(text, feature))

    def assume(self, text: str) -> None:
        """Report an assumption. Unlike a warning, it is a whole sentence and gets no path before it."""
        self.diagnostics.assume(text)

    def understood(self, text: str) -> None:
        """Note in the file's record how it was read, such as "values in ft"."""
        if text not in self.record.read_as:
            self.record.read_as.append(text)

    @property
    def is_workbook(self) -> bool:
        return self.path.suffix.lower() in workbooks.SUFFIXES

    def refuse_remote(self) -> None:
        """Refuse a web address."""
        if self.url:
            raise self.error(
                f"only a raster can be read from the web. Download it, and give its path in {self.key}."
            )

    def refuse_unused_fields(self, roles: Iterable[str], also_allowed: Iterable[str] = ()) -> None:
        """Refuse an entry of the study's `fields` that is none of the `roles` that the reader knows."""
        roles = list(roles)
        for role in self.spec.fields.keys() - {*roles, *also_allowed}:
            raise self.error(f'fields on {self.key} maps "{role}", which is not used. {suggest(role, roles)}')

    def decode(self, data: bytes, whole: bool = True) -> str:
        """Bytes of this file as text, with a warning if their encoding had to be guessed."""
        decoded = decode_text(data, whole)
        self.encoding = decoded.encoding
        if decoded.is_guessed and "\0" not in decoded.text:
            self.warn(
                f"is not UTF-8, and was read as {self.encoding}. If names look wrong, save it as UTF-8."
            )
        return decoded.text

    def read_text(self, most: int = -1) -> str:
        """The file's text, or the whole lines among its first `most` bytes.

        A gzip file is unpacked. A workbook's sheet comes whole, with tabs between its cells.
        """
        self.refuse_remote()
        if self.path.is_dir():
            raise self.error(f"is a folder. Name a file in {self.key}.")
        if self.is_workbook:
            return self._read_sheet()
        data = self._read_bytes(most)
        is_cut_short = len(data) == most
        text = self.decode(data, whole=not is_cut_short).replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            raise self.error("is not a text file. Save it as plain text in UTF-8.")
        return text.rpartition("\n")[0] if is_cut_short else text

    def _read_sheet(self) -> str:
        try:
            sheet, text = workbooks.read_sheet(self.path, self.spec.layer, self.key)
        except ValueError as error:
            raise self.error(str(error)) from None
        self.understood(f'sheet "{sheet}"')
        return text

    def _read_bytes(self, most: int) -> bytes:
        """The first `most` bytes. If `most` is negative, all of them, up to the limit of `MOST_BYTES`."""
        size = self.path.stat().st_size
        open_stream = gzip.open if self.path.suffix.lower() == ".gz" else open
        data = b""
        try:
            with open_stream(self.path, "rb") as stream:
                if most > 0:
                    data = stream.read(most)
                elif size <= MOST_BYTES:
                    # In blocks, since one read would reserve all the memory that it is allowed.
                    blocks = iter(partial(stream.read, BLOCK_BYTES), b"")
                    data = b"".join(islice(blocks, MOST_BYTES // BLOCK_BYTES + 1))
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise self.error("is not a whole gzip file. Download it again.") from None
        size = max(size, len(data))  # A gzip file grows as it is unpacked.
        if most < 0 and size > MOST_BYTES:
            raise self.error(
                f"holds {size / 1e6:,.0f} MB of text, which would take about "
                f"{_MEMORY_PER_BYTE * size / 1e9:.0f} GB. The limit is {MOST_BYTES / 1e6:.0f} MB. "
                "Keep fewer rows, or save a layer as a GeoPackage."
            )
        return data

    def crs(self, stated: object) -> CRS:
        """The study's `crs` for this file, or else the one that the file has `stated`."""
        return conversions.choose_crs(self, stated)

    def factor(self, kind: Kind, stated: str | None = None, crs: CRS | None = None) -> float:
        """The factor that turns the file's values into SI. `stated` is the unit that the file gives."""
        return conversions.factor_to_si(self, kind, stated, crs)

    def offset(self, stated: str | None = None, crs: CRS | None = None) -> float:
        """The height in m that brings the file's heights to the study's datum from the `stated` one."""
        return conversions.offset_to_datum(self, stated, crs)

    def named_offset(self, header: str, crs: CRS | None = None) -> float:
        """The `offset` for a column or a field whose name may give its datum, as "stage_navd88" does."""
        conversions.warn_of_tidal_header(self, header)
        return self.offset(header_datum(header), crs)
