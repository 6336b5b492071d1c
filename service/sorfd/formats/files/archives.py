"""Zip files: a workbook, SciPy's sparse npz, or an archive with one table among its members."""

import os
import zipfile
from collections.abc import Sequence
from pathlib import PurePosixPath

from sorfd._errors import InputError, SpecError, quoted
from sorfd.formats.files.batches import ReadOptions
from sorfd.formats.files.source import Source, reporting_damage
from sorfd.formats.npy import dimensions

_OTHER_WORKBOOKS = {"mimetype", "xl/workbook.bin", "[Content_Types].xml"}


def unpack(source: Source, options: ReadOptions) -> str | None:
    """Return "xlsx" or "npz" if the zip file as a whole has that format.

    Otherwise, make the source give the archive's one table from now on, and return None.
    """
    try:
        archive = zipfile.ZipFile(source.seekable())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(
            "this archive or workbook is damaged. Copy it again, or save the sheet as CSV."
        ) from None
    members = {member.filename: member for member in archive.infolist() if _is_content(member)}
    source.check_inflation(sum(member.file_size for member in members.values()), _size(source))
    if not all(map(_is_readable, members.values())):
        raise InputError("the archive has a password or a rare compression. Unpack it first.")
    if "xl/workbook.xml" in members:
        return "xlsx"
    if members.keys() & _OTHER_WORKBOOKS:
        raise InputError("this kind of document is not read. Save the sheet as CSV or xlsx.")
    if {"format.npy", "shape.npy", "data.npy"} <= members.keys():
        return "npz"
    names = {name.removesuffix(".npy"): name for name in members}
    likely = list(names)
    with reporting_damage():
        if len(names) > 1 and all(name.endswith(".npy") for name in members):
            likely = [key for key, name in names.items() if dimensions(archive.open(name)) > 1]
        name = names[choose_member(list(names), likely, options)]
        archive.open(name).close()
    source.enter_member(name, lambda: archive.open(name))
    return None


def choose_member(names: Sequence[str], likely: Sequence[str], options: ReadOptions) -> str:
    """Return the sheet, array or file that --member names, or else the only likely one."""
    listed = ", ".join(map(quoted, names[:12]))
    if options.member is not None:
        if options.member not in names:
            raise SpecError(f"--member: there is no {quoted(options.member)}. Try {listed}.")
        return options.member
    if not names:
        raise InputError("there is nothing in it. Give a file with at least one row of numbers.")
    if len(likely) != 1:
        raise InputError(f"it holds {listed}. Say which to read with --member.")
    if len(names) > 1:
        options.note(f"Of {listed}, {quoted(likely[0])} is read. --member picks another.")
    return likely[0]


def _is_readable(member: zipfile.ZipInfo) -> bool:
    is_encrypted = member.flag_bits & 1
    return not is_encrypted and member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def _is_content(member: zipfile.ZipInfo) -> bool:
    """Return False for folders, and for the hidden files that macOS adds to an archive."""
    path = PurePosixPath(member.filename)
    return not (member.is_dir() or "__MACOSX" in path.parts or path.name == ".DS_Store")


def _size(source: Source) -> int:
    return source.seekable().seek(0, os.SEEK_END)
