"""Users' files as bytes, text, JSON and archives, within limits; and writing that loses nothing."""

import codecs
import io
import json
import os
import re
import tempfile
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import charset_normalizer

from aerocell.errors import InputError

MAX_FILE_BYTES = 512 * 2**20
_MAX_UNPACKED_BYTES = 256 * 2**20
_MAX_MEMBERS = 10_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TO_GEOJSON = "convert it, as with ogr2ogr -f GeoJSON or -f CSV"
_NOT_TEXT = (
    (
        (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"),
        f"is compressed; unpack it first, and if it is a GeoPackage or a shapefile, {_TO_GEOJSON}",
    ),
    (
        b"PK\x03\x04",
        f"is a zip archive; unpack it first, and if it holds a shapefile, {_TO_GEOJSON}",
    ),
    (b"SQLite format 3\0", f"is a GeoPackage or another database; {_TO_GEOJSON}"),
    (b"\0\0\x27\x0a", f"is a shapefile; {_TO_GEOJSON}"),
    (b"PAR1\x15", f"is Parquet; {_TO_GEOJSON}"),
    ((b"II*\0", b"MM\0*"), "is a TIFF; if it holds elevations, give it to --terrain"),
)


class Source(NamedTuple):
    """The content of a file or an upload, and the name by which messages call it."""

    name: str
    content: bytes

    @classmethod
    def read(cls, path: str | Path, limit: int = MAX_FILE_BYTES) -> "Source":
        try:
            with Path(path).open("rb") as file:
                size = os.fstat(file.fileno()).st_size  # 0 for a pipe
                content = b"" if size > limit else file.read(size or limit + 1)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if max(size, len(content)) > limit:
            raise InputError(f"{path}: is larger than the limit of {limit >> 20} MiB")
        return cls(str(path), content)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    @property
    def is_zip(self) -> bool:
        return self.content.startswith(b"PK\x03\x04")

    def text(self, notes: list[str] | None = None) -> str:
        """Decoded, with Unix line ends. A guessed encoding is added to `notes`."""
        for mark, advice in _NOT_TEXT:
            if self.content.startswith(mark):
                raise self.error(advice)
        encoding = self._marked_encoding() or "utf-8"
        try:
            text = self.content.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding != "utf-8":
                raise self.error(f"is not valid {encoding} at byte {error.start}") from None
            encoding = self._guessed_encoding()
            text = self.content.decode(encoding, "replace")
            if notes is not None:
                notes.append(f"{self.name}: is not valid UTF-8, and was read as {encoding}")
        text = text.lstrip("\ufeff").rstrip("\x00\x1a")
        if "\x00" in text:
            raise self.error("is not a text file")
        if not text.strip():
            raise self.error("is empty")
        return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text

    def json(self) -> Any:
        try:
            return json.loads(self.text())
        except json.JSONDecodeError as error:
            raise self.error(f"line {error.lineno}: is not valid JSON: {error.msg}") from None
        except RecursionError:
            raise self.error("the JSON is nested too deeply") from None
        except InputError:
            raise
        except ValueError as error:
            raise self.error(f"is not valid JSON: {error}") from None

    def mistaken_for(self, wanted: str) -> InputError | None:
        """The error for a file of another kind that we know, which was given in the wrong place."""
        head = self.content[:4096]
        if re.search(rb'"(upperReference|lowerReference|upperVerticalReference)"', self.content):
            return self.error(f"holds airspace zones, where {wanted} is wanted; give it to --zones")
        for kind, is_it in (
            ("a map", self.is_zip and b"map.json" in head),
            ("a traced city", self.is_zip and b"oru_position_m.npy" in self.content),
            ("GeoJSON", b'"FeatureCollection"' in head),
        ):
            if is_it and not wanted.startswith(kind):
                return self.error(f"is {kind}, where {wanted} is wanted")
        return None

    def members(self) -> dict[str, "Source"]:
        """The files in a zip archive, which may not unpack to more than a stated size."""
        try:
            with zipfile.ZipFile(io.BytesIO(self.content)) as archive:
                entries = archive.infolist()
                size = sum(entry.file_size for entry in entries)
                if size > _MAX_UNPACKED_BYTES or len(entries) > _MAX_MEMBERS:
                    raise self.error(
                        f"unpacks to {size >> 20} MiB in {len(entries)} files; the limits are "
                        f"{_MAX_UNPACKED_BYTES >> 20} MiB and {_MAX_MEMBERS} files"
                    )
                if any(
                    e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                    for e in entries
                ):
                    raise self.error("uses a compression other than deflate")
                return {
                    # Read by size, so that an entry that lies about it cannot expand further.
                    e.filename: Source(
                        f"{self.name}/{e.filename}", archive.open(e).read(e.file_size + 1)
                    )
                    for e in entries
                }
        except InputError:
            raise
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            RuntimeError,
            ValueError,
            OSError,
        ) as error:
            raise self.error(f"is a damaged or cut-off archive ({error})") from None

    def _marked_encoding(self) -> str | None:
        for mark, encoding in _MARKS:
            if self.content.startswith(mark):
                return encoding
        head = self.content[:200]
        for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
            if zeros.count(0) > len(zeros) * 0.6:
                return encoding
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head)
        if declared and not declared[1].lower().startswith(b"utf"):
            try:
                b"a".decode(declared[1].decode())
            except (LookupError, ValueError):
                return None
            return declared[1].decode()
        return None

    def _guessed_encoding(self) -> str:
        odd_lines = b"\n".join(
            re.findall(rb"(?m)^.*[\x80-\xff].*$", self.content[:1_000_000])[:500]
        )
        as_utf8 = odd_lines.decode(errors="replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) > 2 * as_utf8.count("\ufffd"):
            return "utf-8"  # with a stray byte or two
        # Accents among Latin letters are Western; only whole words of high bytes need detection.
        if not re.search(rb"[\x80-\xff]{3}", odd_lines):
            return "cp1252"
        guess = charset_normalizer.from_bytes(odd_lines).best()
        return guess.encoding if guess else "cp1252"


def write_atomically(path: str | Path, content: bytes) -> None:
    """Replace a file whole or not at all, and have it on disk before returning."""
    path = Path(path)
    if path.exists() and not path.is_file() and not path.is_dir():
        path.write_bytes(content)  # a device or a pipe, which cannot be replaced
        return
    draft: Path | None = None
    try:
        handle, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        draft = Path(name)
        with os.fdopen(handle, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.chmod(path.stat().st_mode if path.is_file() else 0o644)
        draft.replace(path)
    except OSError as error:
        if draft is not None:
            draft.unlink(missing_ok=True)
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def spreadsheet_safe(text: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    is_number = re.fullmatch(r"\s*[+-]?[\d.,]+([eE][+-]?\d+)?\s*", text)
    return f"'{text}" if risky and not is_number else text
