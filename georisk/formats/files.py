"""Finds a study's files, and keeps the record of which were read and how."""

import codecs
import gzip
import hashlib
import html
import os
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from pyproj import CRS
from pyproj.exceptions import CRSError

from georisk.core.diagnostics import Diagnostics, suggest
from georisk.core.errors import InputError
from georisk.formats.crs.datums import (
    datum_names,
    height_unit,
    is_tidal_or_station_datum,
    same_datum,
    short_name,
    vertical_part,
)
from georisk.formats.headers import header_datum, tidal_datum
from georisk.formats.remote import describe_remote, is_url, without_secrets
from georisk.formats.tables import workbooks
from georisk.study.quantities import LENGTH, Kind, unit_factor
from georisk.study.values import FileSpec

MOST_BYTES = 200_000_000  # of text that is read cell by cell
_GROUND_KEYS = ("terrain.dem", "the dem ", "the lidar ")  # in a study, and as the options of a command


@dataclass
class FileRecord:
    key: str
    path: str
    sha256: str
    read_as: list[str] = field(default_factory=list)


def parts_of(path: Path, seen: frozenset[Path] = frozenset()) -> list[Path]:
    """The files that make up an input: a folder's, a shapefile's, or a VRT and its tiles."""
    if path.suffix.lower() == ".shp":
        return [path.with_suffix(suffix) for suffix in (".dbf", ".prj", path.suffix)]
    if path.suffix.lower() == ".vrt" and path.is_file() and path.resolve() not in seen:
        names = re.findall(r"<SourceFilename[^>]*>([^<]+)", path.read_text("utf-8", "replace"))
        tiles = [path.parent / html.unescape(name) for name in dict.fromkeys(names)]
        return [path, *(part for tile in tiles for part in parts_of(tile, seen | {path.resolve()}))]
    return sorted(path.rglob("*")) if path.is_dir() else [path]


def _digest(parts: list[Path]) -> str:
    """Of the files end to end."""
    digest = hashlib.sha256()
    for part in filter(Path.is_file, parts):
        with part.open("rb") as stream:
            while block := stream.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()


def _code_page(data: bytes) -> tuple[str, str]:
    """The likeliest, and the text in it. A few accents are too little to tell, so they are Western."""
    with suppress(UnicodeDecodeError):
        if not re.search(rb"([\x81-\xff][\x40-\xff]){3}", re.sub(rb"[A-Za-z]{2}", b" ", data)):
            return "cp1252", data.decode("cp1252")
    from charset_normalizer import from_bytes

    pages = [f"cp{number}" for number in (*range(1250, 1259), 932, 949, 950)]
    guess = from_bytes(data, cp_isolation=[*pages, "gbk"]).best() or from_bytes(data).best()
    return (guess.encoding, str(guess)) if guess else ("", "\0")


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
    paths: list[Path] = field(default_factory=list)
    hashed: bool = True  # a command that writes no summary saves reading each file twice
    checked_transformations: set[tuple[str, str, float]] = field(default_factory=set)
    _missing: dict[str, str] = field(
        default_factory=dict
    )  # so that a file that is named twice is one problem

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
        """`key` says where the study names the file, as in "layers.reaches"."""
        relative = Path(without_secrets(spec.path).replace("\\", "/"))
        if is_url(spec.path):
            return relative
        # A study that was made on Windows is often moved with its files.
        foreign = re.match(r"[A-Za-z]:[\\/]|\\\\", spec.path)
        for cut in range(len(relative.parts) if foreign else 1):
            for folder in self.folders:
                path = folder.joinpath(*relative.parts[cut:])
                if os.path.exists(path):  # noqa: PTH110  Path.exists raises on a name that is too long.
                    if cut:
                        self.diagnostics.warn(
                            f"{spec.path}: is not there, so {'/'.join(relative.parts[cut:])} was read."
                        )
                    return path
        fault = f"{spec.path}: no such file, for {key}. {self._remedy(relative)}"
        raise InputError(self._missing.setdefault(spec.path, fault))

    def open(self, spec: FileSpec, key: str) -> "InputFile":
        path, url = self.find(spec, key), spec.path if is_url(spec.path) else ""
        record = FileRecord(key, without_secrets(spec.path), "")
        try:
            if url:
                record.read_as.append(describe_remote(url))
            else:
                record.sha256 = _digest(parts_of(path)) if self.hashed else ""
                self.paths += [part.resolve() for part in {path, *parts_of(path)}]
        except OSError as error:
            raise InputError(f"{spec.path}: cannot be read, for {key}. {error.strerror}.") from None
        except ValueError as error:
            raise InputError(f"{record.path}, for {key}: {error}") from None
        self.records.append(record)
        return InputFile(spec.model_copy(update={"path": record.path}), key, path, self, record, url)

    def _remedy(self, relative: Path) -> str:
        near = [path.name for folder in self.folders for path in (folder / relative).parent.glob("*")]
        if (close := suggest(relative.name, near)).startswith("Did"):
            return close
        looked = " and ".join(str(folder) for folder in self.folders)
        return f"Looked in {looked}. Mend the path, or name the folder that holds it with --data."


@dataclass
class InputFile:
    spec: FileSpec
    key: str
    path: Path
    files: Files
    record: FileRecord
    url: str = ""  # with its secrets, which `spec.path` is without
    encoding: str = "utf-8"  # as `read_text` found it

    def error(self, text: str, feature: str = "") -> InputError:
        return InputError(self.message(text, feature))

    def message(self, text: str, feature: str = "") -> str:
        return f"{self.spec.path}{', ' if feature else ''}{feature}: {text}"

    @property
    def diagnostics(self) -> Diagnostics:
        """Where the faults of this file are reported."""
        return self.files.diagnostics

    def warn(self, text: str, feature: str = "") -> None:
        self.diagnostics.warn(self.message(text, feature))

    def assume(self, text: str) -> None:
        self.diagnostics.assume(text)

    def understood(self, text: str) -> None:
        if text not in self.record.read_as:
            self.record.read_as.append(text)

    @property
    def is_workbook(self) -> bool:
        return self.path.suffix.lower() in workbooks.SUFFIXES

    def need_local(self) -> None:
        if self.url:
            raise self.error(
                f"only a raster can be read from the web. Download it, and give its path in {self.key}."
            )

    def decode(self, data: bytes, whole: bool = True) -> str:
        """Unicode by its mark, else UTF-8, else the likeliest code page."""
        marks = (
            (codecs.BOM_UTF32_LE, "utf-32"),
            (codecs.BOM_UTF16_LE, "utf-16"),
            (codecs.BOM_UTF16_BE, "utf-16"),
        )
        self.encoding = next((name for mark, name in marks if data.startswith(mark)), "utf-8-sig")
        if self.encoding == "utf-8-sig" and b"\0" in data[:2]:
            self.encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
        with suppress(UnicodeDecodeError):
            return codecs.getincrementaldecoder(self.encoding)().decode(data, final=whole)
        self.encoding, text = _code_page(data)
        if "\0" not in text:
            self.warn(
                f"is not UTF-8, and was read as {self.encoding}. If names look wrong, save it as UTF-8."
            )
        return text

    def read_text(self, most: int = -1) -> str:
        """`most` bytes, cut at a line, or all of them. A workbook's sheet comes with tabs between cells."""
        self.need_local()
        if self.path.is_dir():
            raise self.error(f"is a folder. Name a file in {self.key}.")
        if self.is_workbook:
            try:
                sheet, text = workbooks.read_sheet(self.path, self.spec.layer, self.key)
            except ValueError as error:
                raise self.error(str(error)) from None
            self.understood(f'sheet "{sheet}"')
            return text
        data, size = b"", self.path.stat().st_size
        try:
            with (gzip.open if self.path.suffix.lower() == ".gz" else open)(self.path, "rb") as stream:
                if most > 0:
                    data = stream.read(most)
                elif size <= MOST_BYTES:
                    # In blocks, since one read would reserve all that it is allowed.
                    data = b"".join(islice(iter(lambda: stream.read(1 << 20), b""), (MOST_BYTES >> 20) + 1))
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise self.error("is not a whole gzip file. Download it again.") from None
        if most < 0 and (size := max(size, len(data))) > MOST_BYTES:
            raise self.error(
                f"holds {size / 1e6:,.0f} MB of text, which would take about {20 * size / 1e9:.0f} "
                "GB. The limit "
                f"is {MOST_BYTES / 1e6:.0f} MB. Keep fewer rows, or save a layer as a GeoPackage."
            )
        text = self.decode(data, len(data) != most).replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            raise self.error("is not a text file. Save it as plain text in UTF-8.")
        return text.rpartition("\n")[0] if len(data) == most else text

    def crs(self, stated: object) -> CRS:
        """The study's `crs` for this file, or else the file's own."""
        given = self.spec.crs or stated
        if not given:
            raise self.error(
                f'states no coordinate system. Set crs on {self.key}, such as crs = "EPSG:26915".'
            )
        try:
            crs = CRS.from_user_input(given)
        except CRSError:
            raise self.error(
                f'crs "{given}" is not known. Give an EPSG code, such as "EPSG:26915".'
            ) from None
        if not (crs.is_projected or crs.is_geographic):
            raise self.error(f'"{crs.name}" is not tied to the earth. Set crs on {self.key} to the real one.')
        if self.spec.crs and stated and not crs.to_2d().equals(CRS.from_user_input(stated).to_2d(), True):
            self.warn(
                f'states "{CRS.from_user_input(stated).name}", but the study says "{crs.name}", '
                "which was used."
            )
        self.understood(crs.name)
        return crs

    def factor(self, kind: Kind, stated: str | None = None, crs: CRS | None = None) -> float:
        """What turns the file's values into SI. `stated` is the unit that the file itself gives."""
        if kind == LENGTH and crs is not None and not (stated or self.spec.unit):
            stated = height_unit(crs)
            if not stated and crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1:
                raise self.error(
                    f"its CRS is in {crs.axis_info[0].unit_name}, and it states no unit for its heights. "
                    f'Set unit = "us-ft", "ft" or "m" on {self.key}.'
                )
        unit = self.spec.unit or stated
        try:
            factor = unit_factor(unit, kind) if unit else 1.0
        except ValueError as error:
            raise self.error(f"{error} Set unit on {self.key}.") from None
        if self.spec.unit and stated and self._differs(stated, kind, factor):
            self.warn(f'states the unit "{stated}", but the study says "{self.spec.unit}", which was used.')
        self.understood(
            f"values in {unit}" if unit else f"values in {kind.si.replace('**', '')} (no unit stated)"
        )
        return factor

    @staticmethod
    def _differs(unit: str, kind: Kind, factor: float) -> bool:
        try:
            return abs(unit_factor(unit, kind) / factor - 1) > 1e-4
        except ValueError:
            return False

    def named_offset(self, header: str, crs: CRS | None = None) -> float:
        """As `offset`, for a column or a field. Tidal datums go by too many names to be refused."""
        own, study = tidal_datum(header), self.files.datum
        if own and study and not same_datum(own, study) and not self.spec.given("datum", "datum_offset"):
            self.warn(
                f'"{header}" seems to be above {own}, not "{study}". If so, set datum_offset on {self.key}.'
            )
        # Heights on land are often said to be above mean sea level, whatever their datum.
        if own and own != "MSL" and not study and not self.spec.given("datum", "datum_offset"):
            self._warn_of_gauge_datum(own)
        return self.offset(header_datum(header), crs)

    def _warn_of_gauge_datum(self, datum: str) -> None:
        """Ground is seldom surveyed above a tide or a gauge's zero, unless its own file says so."""
        is_ground = self.key.startswith(_GROUND_KEYS)
        if is_tidal_or_station_datum(datum) and not is_ground:
            self.warn(
                f'is above "{datum}", a tidal or station datum. The study and its DEM name none, so the '
                f"ground was taken to be above it too. Set datum_offset on {self.key} to the height of that "
                f'datum on the DEM\'s, or datum = "{datum}" at the top of the study if the two are the same.'
            )

    def offset(self, stated: str | None = None, crs: CRS | None = None) -> float:
        """Metres to add to the file's heights to bring them to the study's datum."""
        if self.spec.datum_offset is not None:
            self.understood(f"{self.spec.datum_offset:+g} m added for the datum")
            return self.spec.datum_offset
        names = [self.spec.datum] if self.spec.datum else datum_names(vertical_part(crs))
        if not names and (named := short_name(stated)):
            names = [named]
        if names:
            own = names[0]
            if not self.files.datum:
                self._warn_of_gauge_datum(own)
            study = self.files.datum = self.files.datum or own
            if not any(same_datum(study, name) for name in names):
                raise self.error(
                    f'its heights are above "{own}", but the study\'s are above "{study}". Set '
                    "datum_offset on "
                    f'{self.key} to the height to add, or datum = "{study}" if the two are the same.'
                )
            self.understood(f"datum {own}")
        return 0.0
