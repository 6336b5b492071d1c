"""The formats of HTTP bodies, by media type."""

from sorfd.formats.arrow import Arrow
from sorfd.formats.base import Format
from sorfd.formats.csv import Csv, Tsv
from sorfd.formats.json import Json
from sorfd.formats.ndjson import Ndjson
from sorfd.formats.npy import Npy
from sorfd.formats.raw import Raw

FORMATS: tuple[type[Format], ...] = (Json, Npy, Raw, Arrow, Csv, Tsv, Ndjson)

BY_MEDIA_TYPE = {name: format for format in FORMATS for name in format.media_types}
