"""The formats of HTTP bodies, by media type."""

from sorfd.formats.arrow.bodies import Arrow
from sorfd.formats.base import Format
from sorfd.formats.csv.bodies import Csv, Tsv
from sorfd.formats.json.documents import Json
from sorfd.formats.json.lines import Ndjson
from sorfd.formats.npy import Npy
from sorfd.formats.raw import Raw

FORMATS: tuple[type[Format], ...] = (Json, Npy, Raw, Arrow, Csv, Tsv, Ndjson)

BY_MEDIA_TYPE = {name: format for format in FORMATS for name in format.media_types}
